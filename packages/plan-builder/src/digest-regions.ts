import {
  HAS_CRC32,
  numbersBelow,
  type PatchInfo,
  type Pausable,
  RegionTable,
  type RunOptions,
  sorting,
  sumOf,
  type Target,
  trackProgress,
  withPauses,
} from "@zipatch/format/internal";
import { type Consumer, type Job, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import { failuresFromWire, type ThreadOptions, withoutFailed, withPool } from "@zipatch/workers";

/** The regions of a plan that lack their digests. The three lists run side by side. */
export interface Undigested {
  rows: Uint32Array;
  /** For each, the row in the builder's log of the run that it is cut from. */
  runs: Uint32Array;
  targets: Uint32Array;
}

interface Draft {
  patches: readonly PatchInfo[];
  targets: readonly Target[];
  table: RegionTable;
}

type DigestJob = Job & { rows: number[] };

/** The places in `runs`, so ordered that each patch is read front to back. */
function orderingBySource({ patch, sourceOffset }: RegionTable, runs: Uint32Array): Pausable<Uint32Array> {
  return sorting(
    numbersBelow(runs.length),
    (a, b) => patch[runs[a]] - patch[runs[b]] || sourceOffset[runs[a]] - sourceOffset[runs[b]] || a - b,
  );
}

/**
 * A run with a CRC is read whole and checked against it, so that a faulty source cannot get its bytes into a plan.
 * One without has just come from a file whose chunks were checked, and only what survives of it is read.
 */
function* jobsFor(
  { targets, table }: Draft,
  log: RegionTable,
  { rows, runs, targets: owners }: Undigested,
  order: Uint32Array,
): Generator<DigestJob> {
  for (let next = 0; next < order.length; ) {
    const run = runs[order[next]];
    const { path } = targets[owners[order[next]]];
    const isChecked = (log.flags[run] & HAS_CRC32) !== 0;
    const cuts = [rows[order[next++]]];
    while (isChecked && next < order.length && runs[order[next]] === run) cuts.push(rows[order[next++]]);
    yield { path, region: isChecked ? log.get(run) : table.get(cuts[0]), rows: cuts };
  }
}

/** Fills in the digests in `draft.table`, on worker threads, reading each patch front to back. */
export async function digestRegions(
  draft: Draft,
  log: RegionTable,
  undigested: Undigested,
  source: PatchSource,
  options: RunOptions & ThreadOptions & { sha256?: boolean },
): Promise<void> {
  const { table } = draft;
  const bytesOf = (rows: Iterable<number>): number => sumOf(rows, (row) => table.length[row]);
  const total = bytesOf(undigested.rows);
  const order = await withPauses(orderingBySource(log, undigested.runs), options.signal);
  const advance = trackProgress(options, "hash", total);
  await withPool(total, options, async (pool) => {
    const consume: Consumer<DigestJob> = async (jobs, input, positions) => {
      const pieces = jobs.map(({ path, region, rows }, index) => {
        const cuts = rows.map((row) => ({ offset: table.offset[row], length: table.length[row] }));
        return { path, region, at: positions[index], cuts };
      });
      const result = await pool.run("digest", { input, pieces, sha256: options.sha256 ?? false });
      const digested = RegionTable.revive(result.cuts);
      const rows = withoutFailed(jobs, result.failures).flatMap((job) => job.rows);
      for (const [cut, row] of rows.entries()) table.set(row, digested.get(cut));
      return failuresFromWire(result.failures);
    };
    const fetcher = new RegionFetcher(source, draft.patches, options);
    try {
      for await (const jobs of fetcher.pass(jobsFor(draft, log, undigested, order), consume, {
        forThreads: pool.usesThreads,
        atOnce: pool.capacity,
      })) {
        advance(sumOf(jobs, ({ rows }) => bytesOf(rows)));
      }
    } finally {
      fetcher.close();
    }
  });
}
