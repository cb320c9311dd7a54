// Compares the bytes of installed files with the digests in a plan. Regions are grouped into batches, which threads
// read one after another and hash side by side. A file that cannot be read is a finding, and does not stop the others.

import { hasCode, OrderedQueue, sumOf } from "@zipatch/common";
import { contentOf, endOf, isBlank, RegionTable, splitBlank, type Target } from "@zipatch/format/internal";
import { intoBatches, type Job } from "@zipatch/patch-source/internal";
import { failuresFromWire, type TaskInput, type Ticket, ticketDispenser, type WorkerPool } from "@zipatch/workers";
import pLimit, { type LimitFunction } from "p-limit";
import type { FileStamp, Install, InstallFile } from "../install/install.ts";
import { MAX_OPEN_FILES } from "../install/open-files.ts";
import type { Workspace } from "../install/workspace.ts";

export interface FileCheck {
  target: Target;
  /** Limits the check to some regions, by their index. It gets `undefined` for a gap between regions. */
  includes?: (index: number | undefined) => boolean;
}

/** A file that exists, and what has been found wrong in it. */
export interface Inspection extends FileCheck, FileStamp {
  /** As it is spelled on disk. */
  diskPath: string;
  badRegions: Set<number>;
  badGaps: { offset: number; length: number }[];
  /** Why it cannot be read. */
  failure?: Error;
}

type CheckJob = Job & { inspection: Inspection; index: number | undefined };

const NO_SOURCE = { kind: "unavailable" } as const;
/** Checking is quick, so it takes large batches to keep the messages few. */
const BATCH_BYTES = 4 * 2 ** 20;

function* jobsOf(inspections: Inspection[], onBytes: (bytes: number) => void): Generator<CheckJob> {
  for (const inspection of inspections) {
    const { target, includes, size, badRegions } = inspection;
    for (const { region, index } of contentOf(target)) {
      if (includes && !includes(index)) continue;
      if (index !== undefined && endOf(region) > size) badRegions.add(index);
      // Check only the part of a gap that exists. A repair lengthens the file with zeros anyway.
      const length = index === undefined ? Math.min(region.length, size - region.offset) : region.length;
      const isKnown = isBlank(region) || region.crc32 !== undefined || region.sha256 !== undefined;
      const checked = isKnown && length > 0 && region.offset + length <= size ? length : 0;
      if (checked < region.length) onBytes(region.length - checked);
      if (checked === 0) continue;
      if (!isBlank(region)) {
        // Batches are sized by the bytes that are read. No patch bytes are, so the source is dropped.
        region.source = NO_SOURCE;
        yield { path: target.path, region, inspection, index };
        continue;
      }
      for (const piece of splitBlank({ ...region, length })) {
        yield { path: target.path, region: piece, inspection, index };
      }
    }
  }
}

const failWith = (inspection: Inspection) => (error: unknown) => {
  if (!hasCode(error, "Io")) throw error;
  inspection.failure ??= error;
};

/** A thread reads a file itself where it can. Any other is read here. */
async function taskFor(
  jobs: CheckJob[],
  opened: Map<Inspection, InstallFile>,
  pool: WorkerPool,
): Promise<Omit<TaskInput<"verify">, "ticket">> {
  const regions = new RegionTable(jobs.length);
  const files = new Map<Inspection, TaskInput<"verify">["files"][number]>();
  const readHere: CheckJob[] = [];
  for (const job of jobs) {
    const { path, region, inspection } = job;
    const file = files.get(inspection) ?? {
      path,
      regionCount: 0,
      descriptor: await pool.usable(opened.get(inspection)?.descriptor),
    };
    files.set(inspection, file);
    file.regionCount++;
    regions.push(region);
    if (file.descriptor === undefined) readHere.push(job);
  }
  const input = new Uint8Array(sumOf(readHere, ({ region }) => region.length));
  let at = 0;
  for (const { region, inspection } of readHere) {
    await opened
      .get(inspection)
      ?.read(region.offset, input.subarray(at, at + region.length))
      .catch(failWith(inspection));
    at += region.length;
  }
  return { regions, files: [...files.values()], input };
}

async function openFilesOf(batch: CheckJob[], install: Install, files: Map<Inspection, InstallFile>): Promise<void> {
  const unfailed = [...new Set(batch.map((job) => job.inspection))].filter(({ failure }) => !failure);
  // Open them side by side, so that several held files cost one wait.
  const openings = unfailed.map((inspection) =>
    install.open(inspection.diskPath, "read").then((file) => files.set(inspection, file), failWith(inspection)),
  );
  await Promise.allSettled(openings);
  await Promise.all(openings);
}

/** Makes the reads of all batches follow each other. `inOrder` runs one step at a time. */
interface ReadingOrder {
  inOrder: LimitFunction;
  takeTicket(): Ticket;
}

async function checkBatch(
  batch: CheckJob[],
  install: Install,
  pool: WorkerPool,
  { inOrder, takeTicket }: ReadingOrder,
): Promise<void> {
  const files = new Map<Inspection, InstallFile>();
  try {
    const opened = openFilesOf(batch, install, files);
    opened.catch(() => {});
    const { jobs, verdict } = await inOrder(async () => {
      await opened;
      const readable = batch.filter(({ inspection }) => files.has(inspection));
      const task = await taskFor(readable, files, pool);
      return { jobs: readable, verdict: pool.run("verify", { ...task, ticket: takeTicket() }) };
    });
    const { bad, failures } = await verdict;

    for (const { index, error } of failuresFromWire(failures)) jobs[index].inspection.failure ??= error;
    for (const { inspection, index, region } of bad.map((each) => jobs[each])) {
      if (index === undefined) inspection.badGaps.push({ offset: region.offset, length: region.length });
      else inspection.badRegions.add(index);
    }
  } finally {
    for (const file of files.values()) await file.close().catch(() => {});
  }
}

/** Compares files with their regions, on worker threads, and notes what it finds in each inspection. */
export async function checkContent(
  inspections: Inspection[],
  { install, run }: Workspace,
  pool: WorkerPool,
  onBytes: (bytes: number) => void,
): Promise<void> {
  // A batch may have many files open, so the limit on those bounds the queue too.
  const queue = new OrderedQueue<void>(run, { capacity: MAX_OPEN_FILES });
  const order = { inOrder: pLimit(1), takeTicket: ticketDispenser() };
  try {
    for (const batch of intoBatches(jobsOf(inspections, onBytes), BATCH_BYTES)) {
      await run.yieldIfDue();
      const cost = Math.max(new Set(batch.map(({ path }) => path)).size, MAX_OPEN_FILES / pool.capacity);
      const bytes = sumOf(batch, ({ region }) => region.length);
      await queue.add({
        cost: Math.floor(cost),
        start: () => checkBatch(batch, install, pool, order).then(() => onBytes(bytes)),
      });
    }
    await queue.drain();
    run.throwIfStopped();
  } finally {
    await queue.close();
  }
}
