// What the work of a plan needs from its patches, how much of that the store has, and fetching the rest ahead of time.

import { type CooperativeTask, forEachBelow, invalidField, type Run, sumOf } from "@zipatch/common";
import { endOf, type Plan, sourceExtent } from "@zipatch/format/internal";
import {
  type Consumer,
  FRAMING_BYTES,
  type Job,
  type PatchSource,
  RegionFetcher,
  type SourceStats,
} from "@zipatch/patch-source/internal";
import { failuresFromWire, threadsFor } from "@zipatch/workers";
import { isUncheckable } from "../indexed/scan.ts";
import { type FileWork, rowsOf } from "../indexed/work.ts";
import type { DownloadStore } from "./download-store.ts";
import type { StoredPatch } from "./stored-patch.ts";
import { StoredSource } from "./stored-source.ts";

/** The patch bytes that some work reads. */
export interface PatchNeeds {
  bytesToRead: number;
  /** Those that the store lacks. */
  bytesToFetch: number;
}

/** The rows of a plan that one file needs. It holds nothing of the plan itself, which may be large. */
export interface NeededFile {
  path: string;
  rows: number[];
}

export const neededFilesOf = (files: readonly FileWork[]): NeededFile[] =>
  files.map(({ target: { path }, rows }) => ({ path, rows }));

/** Bytes from the store are used only where a digest can check them. */
export async function throughStore(
  plan: Plan,
  source: PatchSource,
  store: DownloadStore | undefined,
  repository: string,
): Promise<PatchSource> {
  let isCheckable = store !== undefined;
  for (let row = 0; row < plan.table.count && isCheckable; row++) isCheckable = !isUncheckable(plan, row);
  if (!store || !isCheckable) return source;
  return StoredSource.open(
    source,
    store,
    plan.patches.map(({ name, length }) => ({ repository, name, length })),
  );
}

export const storedPatchesOf = (source: PatchSource): readonly StoredPatch[] | undefined =>
  source instanceof StoredSource ? source.patches : undefined;

const inPatchOrder = ({ table }: Plan, files: readonly NeededFile[]): CooperativeTask<Uint32Array> =>
  table.sortBySourceInSteps(rowsOf(files));

export function* measureNeedsInSteps(
  plan: Plan,
  files: readonly NeededFile[],
  stored: readonly StoredPatch[] | undefined,
): CooperativeTask<PatchNeeds> {
  const { table } = plan;
  const rows = yield* inPatchOrder(plan, files);
  const needs = { bytesToRead: 0, bytesToFetch: 0 };
  const ends = plan.patches.map(() => 0);
  yield* forEachBelow(rows.length, (index) => {
    const row = rows[index];
    const patch = table.patch[row];
    // Two regions may share a block, which is fetched once.
    const offset = Math.max(ends[patch], table.sourceOffset[row]);
    const length = table.hasSource(row) ? table.sourceOffset[row] + table.sourceLength[row] - offset : 0;
    if (length <= 0) return;
    ends[patch] = offset + length;
    needs.bytesToRead += length;
    needs.bytesToFetch += sumOf(
      stored?.[patch].extents.split({ offset, length }).missing ?? [{ offset, length }],
      (part) => part.length,
    );
  });
  return needs;
}

/**
 * The regions that the store lacks, in the order of the patches, which suits every server. The update will read two close
 * regions as one range, so the framing between them is fetched too.
 */
function* jobsToStore(
  plan: Plan,
  files: readonly NeededFile[],
  rows: Uint32Array,
  stored: readonly StoredPatch[],
): Generator<Job> {
  const ends = plan.patches.map(() => Number.NEGATIVE_INFINITY);
  const pathOfRow = new Array<string>(plan.table.count);
  for (const { rows: own, path } of files) for (const row of own) pathOfRow[row] = path;
  for (const row of rows) {
    const region = plan.table.get(row);
    const extent = sourceExtent(region);
    if (!extent) continue;
    const { patch } = region;
    const path = pathOfRow[row];
    const framing = { offset: ends[patch], length: extent.offset - ends[patch] };
    ends[patch] = Math.max(ends[patch], endOf(extent));
    if (framing.length > 0 && framing.length <= FRAMING_BYTES && !stored[patch].isChecked(framing)) {
      yield {
        path,
        region: { offset: 0, length: framing.length, patch, source: { kind: "raw", offset: framing.offset } },
      };
    }
    if (!stored[patch].isChecked(extent)) yield { path, region };
  }
}

/** Fetches and checks what the work needs and the store lacks. `source` comes from `throughStore`. */
export async function downloadWork(
  plan: Plan,
  files: readonly NeededFile[],
  source: PatchSource,
  run: Run,
): Promise<SourceStats> {
  const stored = storedPatchesOf(source);
  if (!stored) throw invalidField("plan", "it has regions without a digest, which cannot be downloaded ahead.");
  const { bytesToRead, bytesToFetch } = await run.complete(measureNeedsInSteps(plan, files, stored));
  const pool = threadsFor(run, bytesToFetch);
  const jobs = jobsToStore(plan, files, await run.complete(inPatchOrder(plan, files)), stored);
  const check: Consumer<Job> = async (batch, input, positions) => {
    const pieces = batch.map((job, index) => ({ ...job, at: positions[index], cuts: [] }));
    return failuresFromWire((await pool.run("digest", { input, pieces, sha256: false })).failures);
  };
  const fetcher = new RegionFetcher(source, plan.patches, run);
  let bytesDone = bytesToRead - bytesToFetch;
  run.report({ phase: "apply", bytesDone, bytesTotal: bytesToRead });
  for await (const batch of fetcher.pass(jobs, check, { pool, needsInput: true, keepsChecked: true })) {
    bytesDone = Math.min(bytesToRead, bytesDone + sumOf(batch, ({ region }) => sourceExtent(region)?.length ?? 0));
    run.report({ phase: "apply", bytesDone, bytesTotal: bytesToRead });
  }
  fetcher.close();
  return fetcher.stats;
}
