import { closeSync, openSync } from "node:fs";
import { ioError, scratchBuffer, sourceTooShort, sumOf } from "@zipatch/common";
import type { BatchInput, FileRange } from "@zipatch/format/internal";
import { readFully } from "./disk-io.ts";

const scratch = scratchBuffer();

function readRanges(ranges: FileRange[], into: Uint8Array): void {
  for (let next = 0; next < ranges.length; ) {
    const { path } = ranges[next];
    let descriptor: number | undefined;
    try {
      descriptor = openSync(path, "r");
      for (; ranges[next]?.path === path; next++) {
        const { offset, length, at } = ranges[next];
        if (readFully(descriptor, offset, into.subarray(at, at + length)) < length) {
          throw sourceTooShort(path, offset, length);
        }
      }
    } catch (error) {
      throw ioError("read", path, error);
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }
}

/** A batch's patch bytes in memory, valid until the next call. */
export function loadInput(input: BatchInput): Uint8Array {
  if (!Array.isArray(input)) return input;
  const buffer = scratch(sumOf(input, ({ length }) => length));
  readRanges(input, buffer);
  return buffer;
}
