import { closeSync, openSync, readFileSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { patchesInFolder } from "@zipatch/patch-source/internal";
import { decodePlan, summarizePlan } from "zipatch-toolkit/format";
import { serveFolder } from "../examples/range-server.ts";
import { bareCommand, prepareBareInstall } from "./bare-setup.ts";
import { expectEqual, installJob, type Job, peerCommand, reference, type Server } from "./job.ts";
import { stripes, writeChain } from "./make-chain.ts";
import { measure, type Sample, ZIPATCH } from "./measure.ts";
import { playerJobs, squashJob } from "./player-jobs.ts";

const SLOW_LINK = { latency: 50, bytesPerSecond: 25 * 2 ** 20 };

async function slowLinkJob(scratch: string, servers: Server[]): Promise<Job> {
  const [patches, plan, folder] = ["stripes", "stripes.plan", "out"].map((name) => join(scratch, name));
  await writeChain(patches, stripes());
  const expected = await reference(patches, plan, join(scratch, "stripes.install"));
  const server = await serveFolder(patches, SLOW_LINK);
  servers.push(server);
  const job = installJob(
    "apply stripes, 50 ms and 25 MiB/s",
    [...ZIPATCH, "apply", plan, "--dir", folder, "--source", server.url, "--json"],
    folder,
    expected,
  );
  const check = async (sample: Sample): Promise<string> => {
    await job.check(sample);
    const { bytesFetched, bytesWritten, requests } = JSON.parse(sample.stdout);
    const use = (100 * bytesWritten) / sample.seconds / SLOW_LINK.bytesPerSecond;
    return `${use.toFixed(0)}% of the link, ${requests} requests, ${(bytesFetched / bytesWritten).toFixed(3)} × the surviving bytes`;
  };
  return { ...job, check, standsAlone: true };
}

/** The peers first, then ours. The caller closes `servers`. */
export async function jobsFor(patches: string, peers: string[], scratch: string, servers: Server[]): Promise<Job[]> {
  const [planFile, oldPlan, built, install, out] = ["plan", "old.plan", "built.plan", "install", "out"].map((name) =>
    join(scratch, name),
  );
  const [files, expected] = [await patchesInFolder(patches), await reference(patches, planFile, install)];
  const planBytes = readFileSync(planFile);
  const plan = decodePlan(planBytes);
  // The last retail patches are tiny, so the extension is by the last third of the chain.
  const kept = Math.ceil((2 * files.length) / 3);
  await measure([...ZIPATCH, "plan", ...files.slice(0, kept), "-o", oldPlan]);

  const ours = (name: string, ...args: string[]): Job =>
    installJob(name, [...ZIPATCH, ...args, "--dir", out], out, expected);
  const planJob = (name: string, ...args: string[]): Job => ({
    name,
    command: [...ZIPATCH, "plan", patches, ...args, "-o", built],
    prepare: () => rmSync(built, { force: true }),
    check: async () =>
      expectEqual(name, readFileSync(built).equals(planBytes), true) ??
      `${planBytes.length} bytes, ${plan.table.count} regions`,
  });
  const onInstall = (name: string, field: string, value: unknown, ...args: string[]): Job => ({
    name,
    command: [...ZIPATCH, ...args, "--dir", install, "--json"],
    check: async ({ stdout }) => expectEqual(name, JSON.parse(stdout)[field], value),
  });
  const damage = (): void => {
    const { path, regions } = plan.targets.reduce((a, b) => (b.regions.length > a.regions.length ? b : a));
    const descriptor = openSync(join(install, path), "r+");
    for (let fifth = 0; fifth < 5; fifth++)
      writeSync(descriptor, "damage", regions.at(Math.floor((fifth * regions.length) / 5))?.offset);
    closeSync(descriptor);
  };
  const bare = installJob("bare zlib loop", [...(await bareCommand(plan, files, scratch)), out], out, expected);
  const load = `import("${new URL("../dist/format.js", import.meta.url)}").then((f) => console.log(f.decodePlan(fs.readFileSync(process.argv[1])).targets.length))`;
  const upToDate =
    plan.versionFile === undefined
      ? []
      : [onInstall("apply, nothing to do", "bytesFetched", 0, "apply", planFile, "--source", patches)];
  return [
    ...peers
      .map((peer) => peerCommand(peer, files, out))
      .map(({ name, command }) => installJob(name, command, out, expected)),
    { ...bare, prepare: () => bare.prepare?.() ?? prepareBareInstall(plan, out) },
    ours("apply --no-sync", "apply", planFile, "--source", patches, "--no-sync"),
    ours("apply", "apply", planFile, "--source", patches),
    ...(plan.repository === undefined ? [] : await playerJobs({ patches, peers, expected }, scratch, servers)),
    ours("patch --no-sync", "patch", patches, "--no-sync"),
    planJob("plan"),
    planJob(`extend by ${files.length - kept} patches`, "--extend", oldPlan, "--source", patches),
    squashJob({ plan: planFile, patches, files, peers, expected }, summarizePlan(plan).survivingBytes, scratch),
    onInstall("verify", "isClean", true, "verify", planFile),
    {
      ...installJob(
        "repair 5 regions",
        [...ZIPATCH, "repair", planFile, "--dir", install, "--source", patches],
        install,
        expected,
      ),
      prepare: damage,
    },
    ...upToDate.map((job) => ({ ...job, standsAlone: true })),
    {
      name: "start Node and load the plan",
      command: [process.execPath, "-e", load, planFile],
      check: async ({ stdout }) => expectEqual("The plan", Number.parseInt(stdout, 10), plan.targets.length),
      standsAlone: true,
    },
    await slowLinkJob(scratch, servers),
  ];
}
