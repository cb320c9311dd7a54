import { createHash } from "node:crypto";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { type ChannelRepository, chainOfRepository } from "@zipatch/format/internal";
import { build } from "esbuild";
import { fingerprint } from "./fingerprint.ts";
import { expectEqual, installJob, type Job, peerCommand, type Server } from "./job.ts";
import { measure, ZIPATCH } from "./measure.ts";
import { startNginx } from "./nginx.ts";
import { publishTo } from "./site.ts";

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

/** The ways in which players really get a chain: from nginx, by a signed channel or by a list. */
export async function playerJobs(
  { patches, peers, expected }: { patches: string; peers: string[]; expected: string },
  scratch: string,
  servers: Server[],
): Promise<Job[]> {
  const [site, list, root, staging] = ["site", "list.txt", "root", "staging"].map((name) => join(scratch, name));
  const trust = await publishTo(site, scratch, [patches]);
  const { stdout } = await measure([...ZIPATCH, "inspect", join(site, "stable.json"), "--json"]);
  const [repository]: ChannelRepository[] = JSON.parse(stdout).repositories;
  const server = await startNginx(site, scratch);
  servers.push(server);
  writeFileSync(list, listOf(repository, site, server.url));

  const install = join(root, repository.folder);
  const update = (name: string, ...args: string[]): Job => ({
    ...installJob(name, [...ZIPATCH, "update", ...args, "--dir", root], install, expected),
    prepare: () => rmSync(root, { recursive: true, force: true }),
  });
  const stage = [...(await stagingCommand(scratch)), list, staging];
  const staged = peers.slice(0, 1).map((peer) => {
    const { name, command } = peerCommand(peer, ["{patches}"], install);
    return installJob(`download, hash and ${name}`, [...stage, ...command], install, expected);
  });
  return [
    update("update from a channel", `${server.url}stable.json`, ...trust),
    ...staged,
    update("update from a list", list),
    update("update from a list --no-sync", list, "--no-sync"),
  ];
}

/** The whole chain as one patch, which the first peer applies where there is one. */
export function squashJob(
  {
    plan,
    patches,
    files,
    peers,
    expected,
  }: { plan: string; patches: string; files: string[]; peers: string[]; expected: string },
  survivingBytes: number,
  scratch: string,
): Job {
  const output = join(scratch, basename(files[files.length - 1]));
  const install = join(scratch, "out");
  const check = async (): Promise<string> => {
    rmSync(install, { recursive: true, force: true });
    await measure(
      peers.length > 0
        ? peerCommand(peers[0], [output], install).command
        : [...ZIPATCH, "patch", output, "--dir", install],
    );
    expectEqual("The install of the squashed patch", await fingerprint(install), expected);
    const { size } = statSync(output);
    rmSync(output);
    return `${(size / survivingBytes).toFixed(3)} × the surviving bytes`;
  };
  return {
    name: "squash",
    command: [...ZIPATCH, "squash", plan, "--source", patches, "-o", output],
    check,
    standsAlone: true,
  };
}
