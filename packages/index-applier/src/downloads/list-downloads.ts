// What the rows of a list need, how much of that the store has, and fetching the rest ahead of time.

import { type Run, sumOf } from "@zipatch/common";
import type { ChunkPlace, Extent, ListedPatch } from "@zipatch/format/internal";
import { describeLocation, noTraffic, type PatchSource, type SourceStats } from "@zipatch/patch-source/internal";
import { threadsFor } from "@zipatch/workers";
import { isWellFormed } from "../checkpoints/checkpoint.ts";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { PatchFeed } from "../sequential/patch-feed.ts";
import { SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import type { DownloadStore, PatchIdentity } from "./download-store.ts";
import type { PatchNeeds } from "./plan-downloads.ts";
import type { StoredPatch } from "./stored-patch.ts";
import { StoredSource } from "./stored-source.ts";

/** A row without digests is known by its address, so that the bytes of another server's patch are never taken for its own. */
export const identityOfRow = ({ repository, name, length, sha1, url }: ListedPatch): PatchIdentity => ({
  repository,
  name,
  length,
  origin: sha1 ? `${sha1.blockSize} ${sha1.digests}` : describeLocation(url),
});

/** The largest size that the rows give for their repository. */
export const installedSizeOf = (rows: readonly ListedPatch[]): number =>
  rows.reduce((most, { installedSize = 0 }) => Math.max(most, installedSize), 0);

/** Where in the first row a stopped update would go on, if its checkpoint still fits the files. */
export async function findListStart(
  [first]: readonly ListedPatch[],
  workspace: Workspace,
): Promise<ChunkPlace | undefined> {
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE);
  if (checkpoint?.kind !== "sequential" || !checkpoint.state || !isWellFormed(checkpoint)) return undefined;
  const fits =
    checkpoint.patchName === first.name && checkpoint.patchSize === first.length && checkpoint.bytesRead < first.length;
  return fits ? { index: checkpoint.nextChunkIndex, offset: checkpoint.bytesRead } : undefined;
}

function extentsOfRows(rows: readonly ListedPatch[], start: ChunkPlace | undefined): Extent[] {
  return rows.map(({ length }, index) => {
    const offset = index === 0 ? (start?.offset ?? 0) : 0;
    return { offset, length: length - offset };
  });
}

export function needsOfRows(
  rows: readonly ListedPatch[],
  start: ChunkPlace | undefined,
  stored: readonly StoredPatch[] | undefined,
): PatchNeeds {
  const extents = extentsOfRows(rows, start);
  const missing = extents.flatMap((extent, index) => stored?.[index].extents.split(extent).missing ?? extent);
  return { bytesToRead: sumOf(extents, ({ length }) => length), bytesToFetch: sumOf(missing, ({ length }) => length) };
}

/** Fetches and checks the rows that the store does not have whole. `openRows` gives a source for some of them. */
export async function downloadRows(
  rows: readonly ListedPatch[],
  start: ChunkPlace | undefined,
  openRows: (rows: readonly ListedPatch[]) => PatchSource,
  store: DownloadStore,
  run: Run,
): Promise<SourceStats> {
  const extents = extentsOfRows(rows, start);
  const stored = await store.open(rows.map(identityOfRow));
  // Only reading its chunks shows that a row without digests is right, so such a row is read again.
  const due = rows.filter(({ sha1 }, index) => !sha1 || !stored[index].isChecked(extents[index]));
  if (due.length === 0) return noTraffic();

  const source = await StoredSource.open(openRows(due), store, due.map(identityOfRow));
  const feed = new PatchFeed(due, source, run, true);
  const bytesTotal = sumOf(extents, ({ length }) => length);
  const bytesDue = sumOf(due, (row) => extents[rows.indexOf(row)].length);
  threadsFor(run, bytesDue);
  const addBytes = run.track("apply", bytesTotal, bytesTotal - bytesDue);
  await feed.whileReading(async () => {
    for (const [index, row] of due.entries()) {
      for await (const { offset, end } of feed.read(index, run, row === rows[0] ? start : undefined)) {
        feed.release(index, end);
        addBytes(end - offset);
        await run.yieldIfDue();
      }
    }
  });
  return source.stats ?? noTraffic();
}
