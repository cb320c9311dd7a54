import { createHash } from "node:crypto";
import {
  type BatchInput,
  blocksNeeded,
  checkRegion,
  cutRegion,
  decodeRegion,
  type Extent,
  endOf,
  ioError,
  isBadBytes,
  isBlank,
  type Region,
  sourceExtent,
  sumOf,
  withIo,
} from "@zipatch/format/internal";
import { readFully, retryWhileBusy, writeFully } from "./disk-io.ts";
import { loadInput } from "./load-input.ts";
import { nativeCodec } from "./native-codec.ts";
import { toWire, type WireError } from "./wire-error.ts";

/** A region whose bytes start `at` in its task's input. */
interface Piece {
  path: string;
  region: Region;
  at: number;
}

interface Batch<T, Input = BatchInput> {
  input: Input;
  pieces: T[];
}

interface BatchResult {
  /** The pieces that failed, by their place in the batch. */
  failures: { index: number; error: WireError }[];
}

const NOTHING = new Uint8Array(0);
const spareBuffers: Uint8Array[] = [];

/** Lends memory that stays warm in the cache from task to task. */
async function withScratch<T>(length: number, work: (scratch: Uint8Array) => T | Promise<T>): Promise<T> {
  const spare = spareBuffers.pop() ?? NOTHING;
  const buffer = spare.length >= length ? spare : new Uint8Array(length + (length >>> 2));
  try {
    return await work(buffer.subarray(0, length));
  } finally {
    if (spareBuffers.length < 2) spareBuffers.push(buffer);
  }
}

const sha256Of = (bytes: Uint8Array): Uint8Array => new Uint8Array(createHash("sha256").update(bytes).digest());

const longest = (pieces: Piece[]): number => pieces.reduce((most, { region }) => Math.max(most, region.length), 0);

function sourceBytes({ region, at }: Piece, input: Uint8Array): Uint8Array {
  return input.subarray(at, at + (sourceExtent(region)?.length ?? 0));
}

function check({ path, region }: Piece, content: Uint8Array): void {
  checkRegion(path, region, content, nativeCodec, region.sha256 && sha256Of(content));
}

/** Decodes and checks a piece. Gives the error if its bytes are bad. */
function decodeChecked(piece: Piece, source: Uint8Array, content: Uint8Array): WireError | undefined {
  try {
    decodeRegion(piece.path, piece.region, source, content, nativeCodec);
    check(piece, content);
    return undefined;
  } catch (error) {
    if (isBadBytes(error)) return toWire(error);
    throw error;
  }
}

export interface Write {
  /** The first of its pieces. */
  index: number;
  offset: number;
  bytes: Uint8Array;
}

/**
 * Decodes and checks regions, and joins the good ones that touch into large writes.
 * Those of pieces that have a descriptor are carried out; the others are returned.
 */
export function write({
  input: given,
  pieces,
}: Batch<Piece & { descriptor?: number }>): Promise<BatchResult & { writes: Write[] }> {
  const length = sumOf(pieces, ({ region }) => region.length);
  return withScratch(length, async (output) => {
    const input = loadInput(given);
    const failures: BatchResult["failures"] = [];
    const runs: { index: number; start: number; end: number; offset: number }[] = [];
    let at = 0;
    for (const [index, piece] of pieces.entries()) {
      const { offset, length } = piece.region;
      const error = decodeChecked(piece, sourceBytes(piece, input), output.subarray(at, at + length));
      if (error) {
        failures.push({ index, error });
        continue;
      }
      const run = runs.at(-1);
      if (run && pieces[run.index].path === piece.path && run.offset + at - run.start === offset) run.end += length;
      else runs.push({ index, start: at, end: at + length, offset });
      at += length;
    }
    const writes: Write[] = [];
    for (const { index, start, end, offset } of runs) {
      const [{ descriptor, path }, bytes] = [pieces[index], output.subarray(start, end)];
      if (descriptor === undefined) writes.push({ index, offset, bytes: bytes.slice() });
      else await withIo("write", path, () => retryWhileBusy(() => writeFully(descriptor, offset, bytes)));
    }
    return { failures, writes };
  });
}

/** Checks each region against the digests that it has, and gives its `cuts` their own, and the least source. */
export function digest(
  batch: Batch<Piece & { cuts: Extent[] }> & { sha256: boolean },
): Promise<BatchResult & { regions: Region[][] }> {
  const { pieces } = batch;
  return withScratch(longest(pieces), (scratch) => {
    const input = loadInput(batch.input);
    const failures: BatchResult["failures"] = [];
    const regions = pieces.map((piece, index) => {
      const content = scratch.subarray(0, piece.region.length);
      const run = sourceBytes(piece, input);
      const error = decodeChecked(piece, run, content);
      if (error) failures.push({ index, error });
      return (error ? [] : piece.cuts).map((cut): Region => {
        const { offset, length, patch, source } = cutRegion(piece.region, cut.offset, endOf(cut));
        const bytes = content.subarray(offset - piece.region.offset).subarray(0, length);
        const least = source.kind === "blocks" ? blocksNeeded(source, length, run).source : source;
        const sha256 = batch.sha256 ? sha256Of(bytes) : undefined;
        return { offset, length, patch, source: least, crc32: nativeCodec.crc32(bytes), sha256 };
      });
    });
    return { failures, regions };
  });
}

/** Compares installed bytes with regions. They are read from a piece's descriptor, or else lie in the input. */
export function verify({
  input,
  pieces,
}: Batch<Piece & { descriptor?: number }, Uint8Array>): Promise<BatchResult & { bad: number[] }> {
  const room = longest(pieces);
  return withScratch(2 * room, (scratch) => {
    const failures: BatchResult["failures"] = [];
    const bad: number[] = [];
    for (const [index, piece] of pieces.entries()) {
      const { path, region, descriptor, at } = piece;
      const content = (descriptor === undefined ? input.subarray(at) : scratch).subarray(0, region.length);
      try {
        const isCut = descriptor !== undefined && readFully(descriptor, region.offset, content) < region.length;
        const blank = isBlank(region) ? scratch.subarray(room, room + region.length) : undefined;
        if (blank) decodeRegion(path, region, NOTHING, blank, nativeCodec);
        if (isCut || (blank && Buffer.compare(content, blank) !== 0)) bad.push(index);
        else check(piece, content);
      } catch (error) {
        if (isBadBytes(error)) bad.push(index);
        else failures.push({ index, error: toWire(ioError("read", path, error)) });
      }
    }
    return { failures, bad };
  });
}
