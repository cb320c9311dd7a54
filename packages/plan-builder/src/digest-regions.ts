import {
  numbersBelow,
  type Pausable,
  type RunOptions,
  sorting,
  sumOf,
  trackProgress,
  withPauses,
} from "@zipatch/common";
import { HAS_CRC32, type PatchInfo, RegionTable, type Target } from "@zipatch/format/internal";
import { type Consumer, type Job, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import { failuresFromWire, type ThreadOptions, withoutFailed, withPool } from "@zipatch/workers";

/** The regions of a plan that lack their digests. The three lists go side by side. */
export interface Undigested {
  rows: Uint32Array;
  /** For each, the row in the builder's log of the parcel that it is cut from. */
  parcels: Uint32Array;
  targets: Uint32Array;
}

interface Draft {
  patches: readonly PatchInfo[];
  targets: readonly Target[];
  table: RegionTable;
}

type DigestJob = Job & { rows: number[] };

/** The places in `parcels`, so ordered that each patch is read front to back. */
function orderingBySource({ patch, sourceOffset }: RegionTable, parcels: Uint32Array): Pausable<Uint32Array> {
  return sorting(
    numbersBelow(parcels.length),
    (a, b) => patch[parcels[a]] - patch[parcels[b]] || sourceOffset[parcels[a]] - sourceOffset[parcels[b]] || a - b,
  );
}

/**
 * A parcel with a CRC is read whole and checked against it, so that a faulty source cannot get its bytes into a plan.
 * One without has just come from a file whose chunks were checked, and only what survives of it is read.
 */
function* jobsFor(
  { targets, table }: Draft,
  log: RegionTable,
  { rows, parcels, targets: owners }: Undigested,
  order: Uint32Array,
): Generator<DigestJob> {
  for (let next = 0; next < order.length; ) {
    const parcel = parcels[order[next]];
    const { path } = targets[owners[order[next]]];
    const isChecked = (log.flags[parcel] & HAS_CRC32) !== 0;
    const cuts = [rows[order[next++]]];
    while (isChecked && next < order.length && parcels[order[next]] === parcel) cuts.push(rows[order[next++]]);
    yield { path, region: isChecked ? log.get(parcel) : table.get(cuts[0]), rows: cuts };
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
  const order = await withPauses(orderingBySource(log, undigested.parcels), options.signal);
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
