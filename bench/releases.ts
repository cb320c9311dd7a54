import { statSync } from "node:fs";
import { basename, join } from "node:path";
import { sumOf } from "@zipatch/common";
import { type ChannelRepository, planFor } from "@zipatch/format/internal";
import { patchesInFolder } from "@zipatch/patch-source/internal";
import { measure, ZIPATCH } from "./measure.ts";
import { startNginx } from "./nginx.ts";
import { publishTo } from "./site.ts";

/** What an update may fetch beside patch bytes. */
const allowanceFor = (patchBytes: number): number => Math.max(2 ** 16, 0.02 * patchBytes);

const percent = (share: number): string => `${(100 * share).toFixed(0)}%`;

const jsonOf = async (...args: string[]) => JSON.parse((await measure([...ZIPATCH, ...args, "--json"])).stdout);

/** The largest share of its allowance that an update from any version needs, by the sizes in the channel. */
function worstShare(repository: ChannelRepository, channelBytes: number): number {
  const shares = repository.patches.map((_, count) => {
    const patchBytes = sumOf(repository.patches.slice(count), ({ survivingBytes }) => survivingBytes);
    return (channelBytes + planFor(repository, count).length) / allowanceFor(patchBytes);
  });
  return Math.max(...shares);
}

/** Publishes a chain patch by patch, then asks what an update to the last release fetches from each version. */
export async function releasesTable(patches: string, scratch: string): Promise<string> {
  const files = await patchesInFolder(patches);
  const site = join(scratch, "site");
  const channel = join(site, "stable.json");
  const releases: string[][] = [];
  let trust: string[] = [];
  let folder = "";
  for (const file of files) {
    trust = await publishTo(site, scratch, [file]);
    const [repository]: ChannelRepository[] = (await jsonOf("inspect", channel)).repositories;
    const { plans } = repository;
    const allPlans = (sumOf(plans, ({ length }) => length) / plans[0].length).toFixed(2);
    releases.push([basename(file, ".patch"), allPlans, percent(worstShare(repository, statSync(channel).size))]);
    folder = repository.folder;
  }

  const server = await startNginx(site, scratch);
  const root = join(scratch, "root");
  const rows: string[][] = [];
  try {
    for (const [index, file] of files.entries()) {
      const before = server.sent().otherBytes;
      const { bytesToFetch } = await jsonOf("update", `${server.url}stable.json`, "--dir", root, ...trust, "--dry-run");
      const otherBytes = server.sent().otherBytes - before;
      rows.push([
        ...releases[index],
        String(bytesToFetch),
        String(otherBytes),
        percent(otherBytes / allowanceFor(bytesToFetch)),
      ]);
      await measure([...ZIPATCH, "patch", file, "--dir", join(root, folder), "--no-sync"]);
    }
  } finally {
    server.close();
  }
  const head = [
    "Patch",
    "Plans, × the whole",
    "Worst update to it",
    "Patch bytes from it on",
    "Other bytes",
    "Of the allowance",
  ];
  return [head, ["---", ...Array(5).fill("---:")], ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
