import { closeSync, openSync, readFileSync, rmSync, statSync, writeSync } from "node:fs";
import { basename, join } from "node:path";
import { decodePlan, type Plan } from "zipatch-toolkit/format";
import { bareCommand, prepareBareInstall } from "./bare-setup.ts";
import { buildFolderJobs } from "./build-folder-jobs.ts";
import { fingerprint } from "./fingerprint.ts";
import { expectEqual, installJob, type Job, type PlannedChain, peerCommand, planChain, type Setting } from "./job.ts";
import { linkJobs } from "./link-jobs.ts";
import { measure, ZIPATCH } from "./measure.ts";
import { playerJobs } from "./player-jobs.ts";

async function buildJobs({ folder, files, plan }: PlannedChain, { scratch }: Setting): Promise<Job[]> {
  const planBytes = readFileSync(plan);
  const oldPlan = join(scratch, "old.plan");
  const built = join(scratch, "built.plan");
  // The last retail patches are tiny, so the extension is by the last third of the chain.
  const kept = Math.ceil((2 * files.length) / 3);
  await measure([...ZIPATCH, "plan", ...files.slice(0, kept), "-o", oldPlan]);
  const planJob = (name: string, ...args: string[]): Job => ({
    name,
    command: [...ZIPATCH, "plan", folder, ...args, "-o", built, "--json"],
    prepare: () => rmSync(built, { force: true }),
    async check({ stdout }) {
      expectEqual(name, readFileSync(built).equals(planBytes), true);
      return `${planBytes.length} bytes, ${JSON.parse(stdout).regions} regions`;
    },
  });
  return [
    planJob("plan"),
    planJob(`extend by ${files.length - kept} patches`, "--extend", oldPlan, "--source", folder),
  ];
}

/** The whole chain as one patch, which the first peer applies where there is one. */
function squashJob(chain: PlannedChain, { scratch, peers }: Setting): Job {
  const output = join(scratch, basename(chain.files[chain.files.length - 1]));
  const out = join(scratch, "out");
  const apply =
    peers.length > 0 ? peerCommand(peers[0], [output], out).command : [...ZIPATCH, "patch", output, "--dir", out];
  return {
    name: "squash",
    command: [...ZIPATCH, "squash", chain.plan, "--source", chain.folder, "-o", output],
    async check() {
      rmSync(out, { recursive: true, force: true });
      await measure(apply);
      expectEqual("The install of the squashed patch", await fingerprint(out), chain.expected);
      const { size } = statSync(output);
      rmSync(output);
      return `${(size / chain.survivingBytes).toFixed(3)} × the surviving bytes`;
    },
  };
}

function damageFiveRegions({ targets }: Plan, install: string): void {
  const { path, regions } = targets.reduce((a, b) => (b.regions.length > a.regions.length ? b : a));
  const descriptor = openSync(join(install, path), "r+");
  for (let fifth = 0; fifth < 5; fifth++) {
    writeSync(descriptor, "damage", regions.at(Math.floor((fifth * regions.length) / 5))?.offset);
  }
  closeSync(descriptor);
}

function jobsOnFinishedInstall(chain: PlannedChain, plan: Plan): Job[] {
  const { install, folder, expected } = chain;
  const reporting = (name: string, field: string, value: unknown, ...args: string[]): Job => ({
    name,
    input: install,
    command: [...ZIPATCH, ...args, "--dir", install, "--json"],
    check: async ({ stdout }) => expectEqual(name, JSON.parse(stdout)[field], value),
  });
  const repair = [...ZIPATCH, "repair", chain.plan, "--dir", install, "--source", folder];
  const upToDate = reporting("apply, nothing to do", "bytesFetched", 0, "apply", chain.plan, "--source", folder);
  return [
    reporting("verify", "isClean", true, "verify", chain.plan),
    { ...installJob("repair 5 regions", repair, install, expected), prepare: () => damageFiveRegions(plan, install) },
    ...(plan.versionFile === undefined ? [] : [{ ...upToDate, standsAlone: true }]),
  ];
}

/** The peers first, then ours. */
export async function jobsFor(patches: string, setting: Setting): Promise<Job[]> {
  const { scratch, peers } = setting;
  const out = join(scratch, "out");
  const chain = await planChain(patches, join(scratch, "chain"));
  const { files, expected } = chain;
  const plan = decodePlan(readFileSync(chain.plan));
  const ours = (name: string, ...args: string[]): Job =>
    installJob(name, [...ZIPATCH, ...args, "--dir", out], out, expected);
  const bare = installJob("bare zlib loop", [...(await bareCommand(plan, files, scratch)), out], out, expected);
  return [
    ...peers
      .map((peer) => peerCommand(peer, files, out))
      .map(({ name, command }) => installJob(name, command, out, expected)),
    { ...bare, prepare: () => bare.prepare?.() ?? prepareBareInstall(plan, out) },
    ...(plan.repository === undefined ? [] : await playerJobs(chain, setting)),
    ours("apply --no-sync", "apply", chain.plan, "--source", patches, "--no-sync"),
    ours("apply", "apply", chain.plan, "--source", patches),
    ours("patch --no-sync", "patch", patches, "--no-sync"),
    ...(await buildJobs(chain, setting)),
    squashJob(chain, setting),
    ...(await buildFolderJobs(chain, setting)),
    ...jobsOnFinishedInstall(chain, plan),
    ...(await linkJobs(chain, setting)),
  ];
}
