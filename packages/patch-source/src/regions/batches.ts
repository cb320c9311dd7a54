import { type Region, sourceExtent } from "@zipatch/format/internal";

/** A region to fetch, with whatever else its caller wants to know of it. */
export interface Job {
  path: string;
  region: Region;
}

/** One read: a range of a patch, and where it goes in its batch's input. */
interface Span {
  patch: number;
  offset: number;
  length: number;
  at: number;
}

export interface Layout {
  spans: Span[];
  /** For each job, where its bytes start in the input. */
  positions: number[];
  inputBytes: number;
}

export interface Batch<J> {
  jobs: J[];
  layout: Layout;
}

/** Large enough for large writes and few messages to threads, and small enough to stay in the processor's cache. */
const BATCH_BYTES = 2 * 2 ** 20;
const BATCH_JOBS = 512;
/** A batch's files are all open at once. */
const BATCH_FILES = 16;
/**
 * Two ranges this close are read as one. That covers the framing between chunks, and is too short for overwritten data.
 */
export const FRAMING_BYTES = 128;

/** Groups consecutive jobs into the units that workers get. */
export function* intoBatches<J extends Job>(jobs: Iterable<J>, maxBytes = BATCH_BYTES): Generator<J[]> {
  let batch: J[] = [];
  let bytes = 0;
  let files = 0;
  for (const job of jobs) {
    const size = Math.max(job.region.length, sourceExtent(job.region)?.length ?? 0);
    const isFull = batch.length === BATCH_JOBS || bytes + size > maxBytes;
    if (batch.length > 0 && (isFull || (files === BATCH_FILES && job.path !== batch.at(-1)?.path))) {
      yield batch;
      batch = [];
      bytes = 0;
      files = 0;
    }
    if (job.path !== batch.at(-1)?.path) files++;
    bytes += size;
    batch.push(job);
  }
  if (batch.length > 0) yield batch;
}

/** Joins the source ranges of a batch's neighbouring regions into as few reads as will do. */
function layOut(jobs: readonly Job[]): Layout {
  const needs: (Omit<Span, "at"> & { index: number })[] = [];
  jobs.forEach(({ region }, index) => {
    const extent = sourceExtent(region);
    if (extent) needs.push({ index, patch: region.patch, offset: extent.offset, length: extent.length });
  });

  needs.sort((a, b) => a.patch - b.patch || a.offset - b.offset);
  const spans: Span[] = [];
  const positions: number[] = jobs.map(() => 0);
  let inputBytes = 0;
  for (const { index, patch, offset, length } of needs) {
    let span = spans.at(-1);
    if (span?.patch !== patch || offset > span.offset + span.length + FRAMING_BYTES) {
      span = { patch, offset, length, at: inputBytes };
      spans.push(span);
    }
    span.length = Math.max(span.length, offset + length - span.offset);
    positions[index] = span.at + offset - span.offset;
    inputBytes = span.at + span.length;
  }
  return { spans, positions, inputBytes };
}

export const batchOf = <J extends Job>(jobs: J[]): Batch<J> => ({ jobs, layout: layOut(jobs) });
