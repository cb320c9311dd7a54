// Removes the plans and patches that no channel has named for some time. A player whose update began before a release
// still reads the old files, which is what the waiting time is for. Only files that the record lists are touched, and
// the record keeps a pruned patch's digest, so that its name is never given to other bytes.

import { invalidField, type Run, requireInteger, sumOf, withRun } from "@zipatch/common";
import { RECORD_FILE, type RecordedFile } from "@zipatch/format/internal";
import { sha256InRun } from "@zipatch/patch-source/internal";
import { noteNamedFiles } from "../publish/file-ages.ts";
import { type SiteOptions, withSite } from "../publish/open-site.ts";
import type { PublishedSite } from "../publish/published-site.ts";
import { isSameChannel } from "../publish/read-site.ts";

export interface PruneOptions extends SiteOptions {
  /** Seconds for which a file stays after the last channel has dropped it; 7 days by default. */
  keep?: number;
  /** Only says what would be removed. */
  dryRun?: boolean;
}

export interface Pruned {
  /** The addresses to delete from the deployed site. */
  removed: string[];
  bytesFreed: number;
  /** The files to upload first. This is the record, if it has changed. */
  upload: string[];
}

const WEEK_SECONDS = 7 * 86_400;

/** Release 1.1.0 kept no record, but a plan's name is its own SHA-256, so nothing else can have written it. */
async function findUnrecordedPlans({ folder, record }: PublishedSite, run: Run): Promise<RecordedFile[]> {
  const known = new Set(record.files.map(({ address }) => address));
  const found: RecordedFile[] = [];
  for (const address of (await folder.list("plans")).map((name) => `plans/${name}`)) {
    const isLikely =
      /^plans\/[0-9a-f]{32}\.plan$/.test(address) && !known.has(address) && (await folder.sizeOf(address));
    const bytes = isLikely ? await folder.read(address) : undefined;
    if (bytes && address.includes((await sha256InRun(bytes, run)).slice(0, 32)))
      found.push({ address, length: bytes.length });
  }
  return found;
}

async function prune(site: PublishedSite, run: Run<PruneOptions>): Promise<Pruned> {
  const { keep = WEEK_SECONDS, dryRun } = run.options;
  const { folder, record } = site;
  const channels = [...site.channels, ...site.found.untrusted];
  if (site.channels.length === 0)
    throw invalidField("site", `${folder.pathOf("")} has no channel that a given key has signed.`);
  const now = new Date();
  // Release 1.1.0 dropped a file only when it signed a channel, so at the latest when the newest was issued.
  const hasAllChannels = record.channels.every((name) => channels.some((channel) => isSameChannel(channel.name, name)));
  const lastChange = hasAllChannels
    ? new Date(Math.min(now.getTime(), Math.max(...channels.map(({ issued }) => issued.getTime()))))
    : now;
  record.files.push(...(await findUnrecordedPlans(site, run)));
  noteNamedFiles(
    record,
    channels.flatMap(({ repositories }) => repositories),
    lastChange,
  );
  const due: RecordedFile[] = [];
  for (const file of record.files) {
    const isOld = file.unnamedSince !== undefined && now.getTime() - Date.parse(file.unnamedSince) >= 1000 * keep;
    // Something else has put a file of another length there.
    if (isOld && ((await folder.sizeOf(file.address)) ?? file.length) === file.length) due.push(file);
  }
  const result = { removed: due.map(({ address }) => address), bytesFreed: sumOf(due, ({ length }) => length) };
  if (dryRun) return { ...result, upload: [] };
  // The files go first, so that a run which is killed lists them again.
  for (const address of result.removed) await folder.remove(address);
  record.files = record.files.filter((file) => !due.includes(file));
  const bytes = await site.changedRecord();
  if (bytes) await folder.write(RECORD_FILE, bytes);
  return { ...result, upload: bytes ? [RECORD_FILE] : [] };
}

/** Removes what no channel has named for `keep` seconds. With `onto`, it only says what to delete from the deployed site. */
export function pruneSite(options: PruneOptions): Promise<Pruned> {
  return withRun({ options }, (run) => {
    requireInteger("keep", Math.ceil(run.options.keep ?? 0), 0, Number.MAX_SAFE_INTEGER);
    return withSite(run, [], (site) => prune(site, run));
  });
}
