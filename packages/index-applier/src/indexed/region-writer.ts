// Connects the fetcher to the threads that write. A thread inflates a batch, checks each region against its digest, and
// writes only those that pass. So bad bytes never reach the install.

import { sumOf } from "@zipatch/common";
import { endOf, type Plan } from "@zipatch/format/internal";
import type { Consumer, RegionFetcher } from "@zipatch/patch-source/internal";
import { failuresFromWire, packPieces, threadsFor, ticketDispenser, type WorkerPool } from "@zipatch/workers";
import type { InstallFile } from "../install/install.ts";
import type { Intent } from "../install/intent-log.ts";
import type { Workspace } from "../install/workspace.ts";
import { finalSizeOf } from "./simulation.ts";
import type { FileWork } from "./work.ts";
import { jobsInPlanOrder, passesInPatchOrder, type WriteJob } from "./write-jobs.ts";

interface WriteListener {
  onBytes(bytes: number): void;
  /** Called in the plan's order, once these jobs and all before them are written. It may miss the last ones. */
  onPassed(jobs: WriteJob[]): Promise<void> | undefined;
}

/** Empties a file if needed, and sets its final size before any write, so that the file system can lay it out well. */
async function prepare(work: FileWork, file: InstallFile): Promise<void> {
  let size = await file.size();
  if (work.empties && size > 0) await file.resize(0);
  if (work.empties) size = 0;
  if (finalSizeOf(work, size) !== size) await file.resize(finalSizeOf(work, size));
}

/** The ranges that jobs write, with those that touch joined. */
function intentsOf(jobs: readonly WriteJob[]): Intent[] {
  const intents: Intent[] = [];
  for (const { path, region } of jobs) {
    const last = intents.at(-1);
    if (last?.path === path && endOf(last) === region.offset) last.length += region.length;
    else intents.push({ path, offset: region.offset, length: region.length });
  }
  return intents;
}

function writingConsumer(workspace: Workspace, pool: WorkerPool, sizes: Map<FileWork, number>): Consumer<WriteJob> {
  const prepared = new WeakMap<FileWork, Promise<void>>();
  const takeTicket = ticketDispenser();
  return (jobs, input, positions) => {
    const works = [...new Set(jobs.map(({ file }) => file))];
    const paths = works.map(({ target }) => target.path);
    const intents = intentsOf(jobs);
    // Scattered writes of two threads would take turns at different places. One long write is not worth a wait.
    const isScattered = intents.length > 1;
    for (const work of works.filter((each) => each.empties && !prepared.has(each))) {
      // Emptying a file makes zeros of all that it held.
      intents.push({ path: work.target.path, offset: 0, length: sizes.get(work) ?? 0 });
    }
    return workspace.files.use(paths, intents, async (files) => {
      for (const [index, work] of works.entries()) {
        if (!prepared.has(work)) prepared.set(work, prepare(work, files[index]));
        await prepared.get(work);
      }
      const descriptors: (number | undefined)[] = [];
      for (const file of files) descriptors.push(await pool.usable(file.descriptor));
      const fileOf = (job: WriteJob): InstallFile => files[works.indexOf(job.file)];
      const result = await pool.run("write", {
        input,
        pieces: packPieces(jobs, positions),
        descriptors: jobs.map(({ file }) => descriptors[works.indexOf(file)]),
        ticket: isScattered ? takeTicket() : undefined,
      });
      for (const { index, offset, bytes } of result.writes) await fileOf(jobs[index]).write(offset, bytes);
      return failuresFromWire(result.failures);
    });
  };
}

/** Fetches, inflates, checks and writes the regions of the files in `sizes`. */
export async function writeRegions(
  plan: Plan,
  sizes: Map<FileWork, number>,
  workspace: Workspace,
  fetcher: RegionFetcher,
  listener: WriteListener,
): Promise<void> {
  const pool = threadsFor(workspace.run, 0);
  const consume = writingConsumer(workspace, pool, sizes);
  const report = (jobs: WriteJob[]): Promise<void> => {
    listener.onBytes(sumOf(jobs, ({ bytes }) => bytes));
    return workspace.noteWritten(sumOf(jobs, ({ region }) => region.length));
  };

  let done = 0;
  for await (const jobs of fetcher.pass(jobsInPlanOrder(plan, sizes), consume, { pool, needsSeeking: true })) {
    await listener.onPassed(jobs);
    done += jobs.length;
    await report(jobs);
  }
  if (fetcher.sourceCanSeek) return;
  for await (const pass of passesInPatchOrder(plan, sizes, done, workspace.run)) {
    for await (const jobs of fetcher.pass(pass, consume, { pool })) await report(jobs);
  }
}

/** Reads the first byte that the work needs, to learn whether the source answers at all. */
export async function probeSource({ table }: Plan, files: FileWork[], fetcher: RegionFetcher): Promise<void> {
  const precedes = (a: number, b: number): boolean =>
    (table.patch[a] - table.patch[b] || table.sourceOffset[a] - table.sourceOffset[b]) < 0;
  let row: number | undefined;
  for (const { rows } of files) {
    for (const each of rows) if (table.hasSource(each) && (row === undefined || precedes(each, row))) row = each;
  }
  if (row === undefined) return;
  await readByte(fetcher, table.patch[row], table.sourceOffset[row]);
}

export async function readByte(fetcher: RegionFetcher, patch: number, offset: number): Promise<void> {
  const job = { path: "", region: { offset: 0, length: 1, patch, source: { kind: "raw", offset } as const } };
  for await (const _ of fetcher.pass([job], async () => []));
}
