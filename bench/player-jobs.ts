import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { type ChannelRepository, chainOfRepository } from "@zipatch/format/internal";
import { build } from "esbuild";
import { diskJobs } from "./disk-jobs.ts";
import { expectEqual, installJob, type Job, type PlannedChain, peerCommand, type Setting } from "./job.ts";
import { LOOPBACK_ENV, measure, ZIPATCH } from "./measure.ts";
import { startNginx } from "./nginx.ts";
import { keyIn, publishTo } from "./site.ts";

/** As in retail lists. */
const BLOCK_BYTES = 50_000_000;

function listOf(repository: ChannelRepository, site: string, url: string): string {
  const { versions } = chainOfRepository(repository);
  const rows = repository.patches.map(({ length, address }, index) => {
    const bytes = readFileSync(join(site, address));
    const digests = Array.from({ length: Math.ceil(length / BLOCK_BYTES) }, (_, block) => {
      return createHash("sha1")
        .update(bytes.subarray(block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES))
        .digest("hex");
    });
    return [length, repository.installedBytes, 1, 1, versions[index], "sha1", BLOCK_BYTES, digests, url + address].join(
      "\t",
    );
  });
  return rows.join("\n");
}

/** Compiled ahead, so that the comparison does not pay for it. */
async function stagingCommand(scratch: string): Promise<string[]> {
  const outfile = join(scratch, "stage-patches.mjs");
  await build({ entryPoints: [fileURLToPath(new URL("stage-patches.ts", import.meta.url))], format: "esm", outfile });
  return [process.execPath, outfile];
}

/** The ways in which players really get a chain: from nginx, by a signed plan or channel, or by a list. */
export async function playerJobs(chain: PlannedChain, setting: Setting): Promise<Job[]> {
  const { scratch, peers, servers } = setting;
  const { expected } = chain;
  const site = join(scratch, "site");
  const list = join(scratch, "list.txt");
  const root = join(scratch, "root");
  const trust = await publishTo(site, scratch, [chain.folder]);
  const signed = join(scratch, "signed.plan");
  await measure([...ZIPATCH, "plan", chain.folder, "-o", signed, "--sign", `${await keyIn(scratch)}.pem`]);
  const { stdout } = await measure([...ZIPATCH, "inspect", join(site, "stable.json"), "--json"]);
  const [repository]: ChannelRepository[] = JSON.parse(stdout).repositories;
  const server = await startNginx(site, scratch);
  servers.push(server);
  writeFileSync(list, listOf(repository, site, server.url));

  const install = join(root, repository.folder);
  const update = (name: string, ...args: string[]): Job => ({
    ...installJob(name, [...ZIPATCH, "update", ...args, "--dir", root], install, expected),
    input: site,
    prepare: () => rmSync(root, { recursive: true, force: true }),
  });
  const stage = [...(await stagingCommand(scratch)), list, join(scratch, "staging")];
  const staged = peers.slice(0, 1).map((peer) => {
    const { name, command } = peerCommand(peer, ["{patches}"], install);
    return installJob(`download, hash and ${name}`, [...stage, ...command], install, expected);
  });
  const patchFolder = server.url + dirname(repository.patches[0].address);
  const apply = [...ZIPATCH, "apply", signed, "--dir", install, "--source", patchFolder, ...trust];
  const verify: Job = {
    name: "verify --trust",
    input: chain.install,
    command: [...ZIPATCH, "verify", signed, "--dir", chain.install, "--json", ...trust],
    check: async (sample) => expectEqual("The verdict", JSON.parse(sample.stdout).isClean, true),
  };
  const channel = [`${server.url}stable.json`, ...trust];
  const fromStore = update("update from the download store", ...channel);
  const download = (): void => {
    fromStore.prepare?.();
    execFileSync(ZIPATCH[0], [ZIPATCH[1], "download", ...channel, "--dir", root], {
      env: LOOPBACK_ENV,
      stdio: "ignore",
    });
  };
  return [
    installJob("apply --trust over HTTP", apply, install, expected),
    verify,
    update("update from a channel", ...channel),
    update("update from a channel --jobs 1", ...channel, "--jobs", "1"),
    update("update from a channel on disk", join(site, "stable.json"), ...trust),
    { ...fromStore, prepare: download },
    ...staged,
    update("update from a list", list),
    update("update from a list --no-sync", list, "--no-sync"),
    ...(await diskJobs(chain, channel, repository.folder, setting)),
  ];
}
