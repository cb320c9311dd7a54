import { type CooperativeTask, numbersBelow, type Run, sortInSteps, sumOf } from "@zipatch/common";
import { HAS_CRC32, type PatchInfo, RegionTable, type Target } from "@zipatch/format/internal";
import { type Consumer, type Job, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import { failuresFromWire, threadsFor, withoutFailed } from "@zipatch/workers";

/** The regions of a plan that lack their digests. The three arrays are parallel. */
export interface Undigested {
  rows: Uint32Array;
  /** For each region, the row in the builder's log of the segment that it is cut from. */
  segments: Uint32Array;
  targets: Uint32Array;
}

interface Draft {
  patches: readonly PatchInfo[];
  targets: readonly Target[];
  table: RegionTable;
}

type DigestJob = Job & { rows: number[] };

/** The places in `segments`, so ordered that each patch is read front to back. */
function orderBySourceInSteps(
  { patch, sourceOffset }: RegionTable,
  segments: Uint32Array,
): CooperativeTask<Uint32Array> {
  return sortInSteps(
    numbersBelow(segments.length),
    (a, b) => patch[segments[a]] - patch[segments[b]] || sourceOffset[segments[a]] - sourceOffset[segments[b]] || a - b,
  );
}

/**
 * A segment that has a CRC32 is read whole and checked, so that a faulty source cannot get its bytes into a plan. One
 * without comes from a local file whose chunks were just checked, so only its surviving part is read.
 */
function* jobsFor(
  { targets, table }: Draft,
  log: RegionTable,
  { rows, segments, targets: owners }: Undigested,
  order: Uint32Array,
): Generator<DigestJob> {
  for (let next = 0; next < order.length; ) {
    const segment = segments[order[next]];
    const { path } = targets[owners[order[next]]];
    const isChecked = (log.flags[segment] & HAS_CRC32) !== 0;
    const cuts = [rows[order[next++]]];
    while (isChecked && next < order.length && segments[order[next]] === segment) cuts.push(rows[order[next++]]);
    yield { path, region: isChecked ? log.get(segment) : table.get(cuts[0]), rows: cuts };
  }
}

/** Fills in the digests in `draft.table`, on worker threads, reading each patch front to back. */
export async function digestRegions(
  draft: Draft,
  log: RegionTable,
  undigested: Undigested,
  source: PatchSource,
  sha256: boolean,
  run: Run,
): Promise<void> {
  const { table } = draft;
  const bytesOf = (rows: Iterable<number>): number => sumOf(rows, (row) => table.length[row]);
  const total = bytesOf(undigested.rows);
  const order = await run.complete(orderBySourceInSteps(log, undigested.segments));
  const advance = run.track("hash", total);
  const pool = threadsFor(run, total);
  const consume: Consumer<DigestJob> = async (jobs, input, positions) => {
    const pieces = jobs.map(({ path, region, rows }, index) => {
      const cuts = rows.map((row) => ({ offset: table.offset[row], length: table.length[row] }));
      return { path, region, at: positions[index], cuts };
    });
    const result = await pool.run("digest", { input, pieces, sha256 });
    const digested = RegionTable.revive(result.cuts);
    const rows = withoutFailed(jobs, result.failures).flatMap((job) => job.rows);
    for (const [cut, row] of rows.entries()) table.set(row, digested.get(cut));
    return failuresFromWire(result.failures);
  };
  const fetcher = new RegionFetcher(source, draft.patches, run);
  for await (const jobs of fetcher.pass(jobsFor(draft, log, undigested, order), consume, { pool })) {
    advance(sumOf(jobs, ({ rows }) => bytesOf(rows)));
  }
  fetcher.close();
}
