import { sumOf, withIo } from "@zipatch/common";
import {
  type BatchInput,
  blocksNeeded,
  cutRegion,
  decodeRegion,
  type Extent,
  endOf,
  isBadBytes,
  type Region,
  RegionTable,
  sourceExtent,
} from "@zipatch/format/internal";
import { retryWhileBusy, writeFully } from "./disk-io.ts";
import { loadInput } from "./load-input.ts";
import { nativeCodec } from "./native-codec.ts";
import { checkDigests, sha256Of, withScratch } from "./region-tools.ts";
import { toWire, type WireError } from "./wire-error.ts";

/** A region whose bytes start `at` in its task's input. */
interface Piece {
  path: string;
  region: Region;
  at: number;
}

interface Batch<T> {
  input: BatchInput;
  pieces: T[];
}

interface BatchResult {
  /** The pieces that failed, by their place in the batch. */
  failures: { index: number; error: WireError }[];
}

const longest = (pieces: Piece[]): number => pieces.reduce((most, { region }) => Math.max(most, region.length), 0);

function sourceBytes({ region, at }: Piece, input: Uint8Array): Uint8Array {
  return input.subarray(at, at + (sourceExtent(region)?.length ?? 0));
}

/** Decodes and checks a piece. Gives the error if its bytes are bad. */
function decodeChecked(piece: Piece, source: Uint8Array, content: Uint8Array): WireError | undefined {
  try {
    decodeRegion(piece.path, piece.region, source, content, nativeCodec);
    checkDigests(piece.path, piece.region, content);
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
    const joined: { index: number; start: number; end: number; offset: number }[] = [];
    let at = 0;
    for (const [index, piece] of pieces.entries()) {
      const { offset, length } = piece.region;
      const error = decodeChecked(piece, sourceBytes(piece, input), output.subarray(at, at + length));
      if (error) {
        failures.push({ index, error });
        continue;
      }
      const last = joined.at(-1);
      if (last && pieces[last.index].path === piece.path && last.offset + at - last.start === offset) {
        last.end += length;
      } else joined.push({ index, start: at, end: at + length, offset });
      at += length;
    }
    const writes: Write[] = [];
    for (const { index, start, end, offset } of joined) {
      const { descriptor, path } = pieces[index];
      const bytes = output.subarray(start, end);
      if (descriptor === undefined) writes.push({ index, offset, bytes: bytes.slice() });
      else await withIo("write", path, () => retryWhileBusy(() => writeFully(descriptor, offset, bytes)));
    }
    return { failures, writes };
  });
}

/**
 * Checks each region against the digests that it has. It then gives each of the region's `cuts` its own digests and the
 * smallest source range that holds it. The result has a row for each cut of the regions that passed.
 */
export function digest(
  batch: Batch<Piece & { cuts: Extent[] }> & { sha256: boolean },
): Promise<BatchResult & { cuts: RegionTable }> {
  const { pieces } = batch;
  return withScratch(longest(pieces), (scratch) => {
    const input = loadInput(batch.input);
    const failures: BatchResult["failures"] = [];
    const cuts = new RegionTable(sumOf(pieces, (piece) => piece.cuts.length));
    for (const [index, piece] of pieces.entries()) {
      const content = scratch.subarray(0, piece.region.length);
      const packed = sourceBytes(piece, input);
      const error = decodeChecked(piece, packed, content);
      if (error) failures.push({ index, error });
      for (const cut of error ? [] : piece.cuts) {
        const { offset, length, patch, source } = cutRegion(piece.region, cut.offset, endOf(cut));
        const bytes = content.subarray(offset - piece.region.offset).subarray(0, length);
        const least = source.kind === "blocks" ? blocksNeeded(source, length, packed).source : source;
        const sha256 = batch.sha256 ? sha256Of(bytes) : undefined;
        cuts.push({ offset, length, patch, source: least, crc32: nativeCodec.crc32(bytes), sha256 });
      }
    }
    return { failures, cuts };
  });
}
