import { concat, sumOf, withIo } from "@zipatch/common";
import {
  type BatchInput,
  blocksNeeded,
  blocksOfRegion,
  cutRegion,
  type Extent,
  endOf,
  RegionTable,
} from "@zipatch/format/internal";
import {
  type DecodedBatch,
  type PackedPieces,
  type Piece,
  sourceBytes,
  unpackPieces,
  withDecoded,
} from "./decode-batch.ts";
import { retryWhileBusy, writeFully } from "./disk-io.ts";
import { loadInput } from "./load-input.ts";
import { nativeCodec } from "./native-codec.ts";
import { sha256Of } from "./region-digests.ts";
import { endTurn, type Ticket, waitForTurn } from "./turns.ts";
import { withoutFailed } from "./wire-error.ts";

interface Batch<T> {
  input: BatchInput;
  pieces: T[];
}

type BatchResult = Pick<DecodedBatch, "failures">;

interface WriteTask {
  input: BatchInput;
  pieces: PackedPieces;
  /** For each piece, that of its file. */
  descriptors: (number | undefined)[];
  ticket?: Ticket;
}

export interface Write {
  /** The first of its pieces. */
  index: number;
  offset: number;
  bytes: Uint8Array;
}

/** Joins the good pieces that touch into large writes. */
function joinWrites(pieces: readonly Piece[], { contents, failures }: DecodedBatch): Write[] {
  const writes: Write[] = [];
  const failed = new Set(failures.map(({ index }) => index));
  for (let first = 0, next = 1; first < pieces.length; first = next++) {
    if (failed.has(first)) continue;
    const { path, region } = pieces[first];
    let { length } = region;
    for (
      ;
      !failed.has(next) && pieces[next]?.path === path && pieces[next].region.offset === region.offset + length;
      next++
    ) {
      length += pieces[next].region.length;
    }
    const { buffer, byteOffset } = contents[first];
    writes.push({ index: first, offset: region.offset, bytes: new Uint8Array(buffer, byteOffset, length) });
  }
  return writes;
}

/** Decodes and checks regions, and writes the good ones. The writes of pieces that have no descriptor are returned. */
export async function write(task: WriteTask): Promise<BatchResult & { writes: Write[] }> {
  const { input, descriptors, ticket } = task;
  const pieces = unpackPieces(task.pieces);

  try {
    return await withDecoded(pieces, loadInput(input), async (batch) => {
      const writes: Write[] = [];
      if (ticket) waitForTurn(ticket);
      for (const { index, offset, bytes } of joinWrites(pieces, batch)) {
        const [descriptor, { path }] = [descriptors[index], pieces[index]];
        if (descriptor === undefined) writes.push({ index, offset, bytes: bytes.slice() });
        else await withIo("write", path, () => retryWhileBusy(() => writeFully(descriptor, offset, bytes)));
      }
      return { failures: batch.failures, writes };
    });
  } finally {
    if (ticket) endTurn(ticket);
  }
}

/**
 * Checks each region against the digests that it has. It then gives each of the region's `cuts` its own digests and the
 * smallest source range that holds it. The result has a row for each cut of the regions that passed.
 */
export async function digest(
  batch: Batch<Piece & { cuts: Extent[] }> & { sha256: boolean },
): Promise<BatchResult & { cuts: RegionTable }> {
  const { pieces } = batch;
  const input = loadInput(batch.input);
  return withDecoded(pieces, input, ({ contents, failures }) => {
    const cuts = new RegionTable(sumOf(pieces, (piece) => piece.cuts.length));
    for (const [index, piece] of withoutFailed([...pieces.entries()], failures)) {
      for (const cut of piece.cuts) {
        const { offset, length, patch, source } = cutRegion(piece.region, cut.offset, endOf(cut));
        const bytes = contents[index].subarray(offset - piece.region.offset).subarray(0, length);
        const least =
          source.kind === "blocks" ? blocksNeeded(source, length, sourceBytes(piece, input)).source : source;
        const sha256 = batch.sha256 ? sha256Of(bytes) : undefined;
        cuts.push({ offset, length, patch, source: least, crc32: nativeCodec.crc32(bytes), sha256 });
      }
    }
    return { failures, cuts };
  });
}

/**
 * Checks regions for a caller that takes their whole blocks as they are packed. The result has the content of the blocks
 * that the regions need only a part of, one part after another.
 */
export function decodeCutBlocks(task: {
  input: Uint8Array;
  pieces: PackedPieces;
}): Promise<BatchResult & { parts: Uint8Array }> {
  const [input, pieces] = [task.input, unpackPieces(task.pieces)];
  return withDecoded(pieces, input, ({ contents, failures }) => {
    const parts = withoutFailed([...pieces.entries()], failures).flatMap(([index, piece]) =>
      blocksOfRegion(piece.region, sourceBytes(piece, input))
        .filter(({ block, length }) => length < block.size)
        .map(({ offset, length }) => contents[index].subarray(offset, offset + length)),
    );
    return { failures, parts: concat(parts) };
  });
}
