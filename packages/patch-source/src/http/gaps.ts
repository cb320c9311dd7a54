// A gap is a part of a read that has not arrived yet. Bytes may come in any order, more than once, or not at all, and
// each byte fills whichever gaps want it. A read is done when it has no gaps left.

import { copyBytes } from "@zipatch/common";
import type { PatchRange, ReadContext } from "../patch-source.ts";

/** A caller's read that is not yet filled. */
interface PendingRead {
  offset: number;
  into: Uint8Array;
  missingBytes: number;
  /** A read that has failed must not be written to, because its memory may have been lent to another. */
  failed?: boolean;
  context: ReadContext;
  onDownloaded: PatchRange["onDownloaded"];
  resolve(): void;
  reject(error: unknown): void;
}

/** A range of a patch that a read still lacks. */
export interface Gap {
  start: number;
  end: number;
  read: PendingRead;
  /** Lower for those that have waited longer. */
  age: number;
}

export function failReads(gaps: Gap[], error: unknown): void {
  for (const { read } of gaps.splice(0)) {
    read.failed = true;
    read.reject(error);
  }
}

export const byStart = (a: Gap, b: Gap): number => a.start - b.start;

function fill(read: PendingRead, position: number, bytes: Uint8Array): void {
  if (!read.failed) {
    copyBytes(bytes, read.into, position - read.offset);
    read.context.run?.meter.noteDownloaded(bytes.length);
    read.onDownloaded?.(position, bytes.length);
  }
  read.missingBytes -= bytes.length;
  if (read.missingBytes === 0) read.resolve();
}

/**
 * Copies bytes from `position` of the patch into the gaps that want them, and resolves the reads that are then full.
 * `gaps` is sorted by start and stays so. Returns whether any were wanted.
 */
export function fillGaps(gaps: Gap[], position: number, bytes: Uint8Array): boolean {
  const end = position + bytes.length;
  // Nearly all bytes go on filling the first gap, and no other.
  const [first, second] = gaps;
  if (bytes.length > 0 && first?.start === position && end <= first.end && !(second?.start < end)) {
    fill(first.read, position, bytes);
    first.start = end;
    if (end === first.end) gaps.shift();
    return true;
  }
  const left: Gap[] = [];
  let seen = 0;
  let wanted = false;
  const after: Gap[] = [];
  for (; seen < gaps.length && gaps[seen].start < end; seen++) {
    const gap = gaps[seen];
    const from = Math.max(gap.start, position);
    const to = Math.min(gap.end, end);
    if (from >= to) {
      left.push(gap);
      continue;
    }
    fill(gap.read, from, bytes.subarray(from - position, to - position));

    if (gap.start < from) left.push({ ...gap, end: from });
    if (to < gap.end) after.push({ ...gap, start: to });
    wanted = true;
  }
  if (wanted) gaps.splice(0, seen, ...left, ...after);
  return wanted;
}

export interface RequestShape {
  maxRanges: number;
  maxBytes: number;
  /** Gaps that are no further apart share a range. */
  bridge: number;
}

/** Merges sorted gaps, from number `first` on, into the ascending ranges of one request. Says how many it used. */
export function mergeGaps(
  gaps: readonly Gap[],
  first: number,
  { maxRanges, maxBytes, bridge }: RequestShape,
): { ranges: [start: number, end: number][]; count: number } {
  const ranges: [number, number][] = [];
  let count = 0;
  let bytes = 0;
  for (; first + count < gaps.length; count++) {
    const { start, end } = gaps[first + count];
    const last = ranges.at(-1);
    const joins = last !== undefined && start <= last[1] + bridge;
    bytes += joins ? Math.max(0, end - last[1]) : end - start;
    if (count > 0 && (bytes > maxBytes || (!joins && ranges.length === maxRanges))) break;
    if (joins) last[1] = Math.max(last[1], end);
    else ranges.push([start, end]);
  }
  return { ranges, count };
}
