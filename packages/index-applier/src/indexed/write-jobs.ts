// Turns the work on files into jobs for the fetcher, one for each region or piece of zeros. Jobs normally follow the
// plan's order, which checkpoints rely on. A source that cannot seek gets them in the order of the patches.

import type { Run } from "@zipatch/common";
import { endOf, type Plan, type Region, splitBlank, zerosRegion } from "@zipatch/format/internal";
import type { Job } from "@zipatch/patch-source/internal";
import type { FileWork } from "./work.ts";

export interface WriteJob extends Job {
  file: FileWork;
  /** What it adds to the bytes written. */
  bytes: number;
  /** On the job that completes a region, the region's row. */
  row: number | undefined;
  endsFile: boolean;
}

/**
 * Zeros past a file's end need no writing. Shorter runs of them are written anyway, to keep their neighbours in one
 * write.
 */
const MIN_SKIPPED_ZEROS = 2 ** 16;
const JOBS_BETWEEN_PAUSES = 2 ** 13;

/** All jobs have the same fields in the same order, which keeps the code that reads them fast. */
function jobOf(file: FileWork, region: Region, bytes = region.length): WriteJob {
  return { path: file.target.path, file, region, bytes, row: undefined, endsFile: false };
}

function* jobsOfRegion(file: FileWork, whole: Region, sizeBefore: number): Generator<WriteJob> {
  for (const region of splitBlank(whole)) {
    // What lies past a file's old end is zeros already.
    if (region.source.kind === "zeros" && region.offset >= sizeBefore && region.length >= MIN_SKIPPED_ZEROS) {
      return yield jobOf(file, zerosRegion(0, 0), endOf(whole) - region.offset);
    }
    yield jobOf(file, region);
  }
}

function* regionsOf({ gaps, rows }: FileWork, table: Plan["table"]): Generator<{ region: Region; row?: number }> {
  for (const { offset, length } of gaps) yield { region: zerosRegion(offset, length) };
  for (const row of rows) yield { region: table.get(row), row };
}

/** The jobs in the order of the plan. A file with nothing to write has an empty one, which creates and sizes it. */
export function* jobsInPlanOrder({ table }: Plan, sizes: Map<FileWork, number>): Generator<WriteJob> {
  for (const [file, size] of sizes) {
    const sizeBefore = file.empties ? 0 : size;
    // Each job is held back until it is known whether it ends its region or its file.
    let held: WriteJob | undefined;
    for (const { region, row } of regionsOf(file, table)) {
      for (const job of jobsOfRegion(file, region, sizeBefore)) {
        if (held) yield held;
        held = job;
      }
      if (held) held.row = row;
    }
    yield Object.assign(held ?? jobOf(file, zerosRegion(0, 0)), { endsFile: true });
  }
}

function* jobsOfRows({ table }: Plan, rows: Uint32Array, fileOfRow: FileWork[]): Generator<WriteJob> {
  for (const row of rows) yield jobOf(fileOfRow[row], table.get(row));
}

/**
 * Orders the remaining jobs for a source that cannot seek. Jobs that fetch nothing come first. The last pass has all
 * the others, sorted so that each patch is read once from front to back.
 */
export async function* passesInPatchOrder(
  plan: Plan,
  sizes: Map<FileWork, number>,
  done: number,
  run: Run,
): AsyncGenerator<Iterable<WriteJob>> {
  const { table } = plan;
  const rows = new Uint32Array(table.count);
  const fileOfRow = new Array<FileWork>(table.count);
  const blankJobs: WriteJob[] = [];
  let rowCount = 0;
  let seen = 0;
  for (const job of jobsInPlanOrder(plan, sizes)) {
    if (++seen % JOBS_BETWEEN_PAUSES === 0) {
      if (blankJobs.length > 0) yield blankJobs.splice(0);
      await run.yieldIfDue();
    }
    if (seen <= done) continue;
    if (job.row === undefined || !table.hasSource(job.row)) {
      blankJobs.push(job);
    } else {
      rows[rowCount++] = job.row;
      fileOfRow[job.row] = job.file;
    }
  }
  yield blankJobs;
  yield jobsOfRows(plan, await run.complete(table.sortBySourceInSteps(rows.subarray(0, rowCount))), fileOfRow);
}
