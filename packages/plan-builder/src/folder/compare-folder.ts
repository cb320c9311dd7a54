// Compares the files of a folder with the regions of a plan, on worker threads. The plan has a SHA-256 for each region,
// so no copy of the build that it describes is needed.

import { compareText, OrderedQueue, type Run, sumOf } from "@zipatch/common";
import {
  contentOf,
  type Extent,
  isVersionFileOf,
  type Plan,
  type Region,
  RegionTable,
  splitBlank,
  type Target,
} from "@zipatch/format/internal";
import { intoBatches, type Job } from "@zipatch/patch-source/internal";
import { failuresFromWire, threadsFor, ticketDispenser } from "@zipatch/workers";
import type { Tree } from "../create/list-tree.ts";
import { pathsOfPlan } from "../publish/published-site.ts";

export interface FileToCompare {
  target: Target;
  location: string;
  size: number;
  /** Regions that are known to be right, and are not read. */
  skips?: (region: Region) => boolean;
}

type CompareJob = Job & { file: FileToCompare };

const BATCH_BYTES = 4 * 2 ** 20;

/** Gives the ranges of each file that are not as its target has them, in order. A region past the file's end differs. */
export async function findDifferences(
  files: readonly FileToCompare[],
  run: Run,
): Promise<Map<FileToCompare, Extent[]>> {
  const total = sumOf(files, ({ target, skips }) =>
    skips ? sumOf(piecesOfTarget(target), (region) => (skips(region) ? 0 : region.length)) : target.regions.end,
  );
  const advance = run.track("verify", total);
  const pool = threadsFor(run, total);
  const differences = new Map<FileToCompare, Extent[]>();
  const compare = async (jobs: CompareJob[]): Promise<void> => {
    const regions = new RegionTable(jobs.length);
    for (const { region } of jobs) regions.push(region);
    const inBatch = [...new Set(jobs.map(({ file }) => file))].map((file) => {
      return {
        path: file.location,
        location: file.location,
        regionCount: jobs.filter((job) => job.file === file).length,
      };
    });
    const { bad, failures } = await pool.run("verify", {
      regions,
      files: inBatch,
      input: new Uint8Array(0),
      ticket: takeTicket(),
    });
    if (failures.length > 0) throw failuresFromWire(failures)[0].error;
    for (const { file, region } of bad.map((row) => jobs[row])) {
      differences
        .set(file, differences.get(file) ?? [])
        .get(file)
        ?.push(region);
    }
    advance(sumOf(jobs, ({ region }) => region.length));
  };
  const takeTicket = ticketDispenser();
  const queue = new OrderedQueue<void>(run, { capacity: pool.capacity });
  for (const jobs of intoBatches(jobsOf(files), BATCH_BYTES)) {
    await run.yieldIfDue();
    await queue.add({ start: () => compare(jobs) });
  }
  await queue.drain();
  for (const ranges of differences.values()) ranges.sort((a, b) => a.offset - b.offset);
  return differences;
}

/** A file's regions and the zeros between them, in the pieces in which they are compared. */
export function* piecesOfTarget(target: Target): Generator<Region, undefined> {
  for (const { region } of contentOf(target)) yield* splitBlank(region);
}

function* jobsOf(files: readonly FileToCompare[]): Generator<CompareJob> {
  for (const file of files) {
    for (const region of piecesOfTarget(file.target))
      if (!file.skips?.(region)) yield { path: file.target.path, region, file };
  }
}

/** The files and folders that an install of a whole plan has, with each file's target. */
export function treeOfPlan(plan: Plan | undefined): Tree & { targets: Map<string, Target> } {
  const isVersionFile = isVersionFileOf(plan?.versionFile);
  const targets = new Map(
    plan?.targets.filter(({ path }) => !isVersionFile(path)).map((target) => [target.path, target]),
  );
  const paths = plan ? pathsOfPlan({ ...plan, versionFile: undefined, targets: [...targets.values()] }) : [];
  const folders = paths.filter((path) => path.endsWith("/")).map((path) => path.slice(0, -1));
  const files = new Map(Array.from(targets, ([path, { regions }]) => [path, regions.end]));
  return { targets, files, folders: new Set(folders.sort(compareText)) };
}
