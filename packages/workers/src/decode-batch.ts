// Decodes and checks the regions of a batch together. Later patches cut a block into many small regions, and this inflates
// such a block once for all of them. It also gives the inflater many blocks at a time, which is how that is fastest.

import { scratchBuffer, sumOf } from "@zipatch/common";
import {
  type Block,
  blocksOfRegion,
  decodeEach,
  decodeRegion,
  isBadBytes,
  type Region,
  sourceExtent,
} from "@zipatch/format/internal";
import { nativeCodec } from "./native-codec.ts";
import { checkDigests, withScratch } from "./region-tools.ts";
import { toWire, type WireError } from "./wire-error.ts";

/** A region whose bytes start `at` in its task's input. */
export interface Piece {
  path: string;
  region: Region;
  at: number;
}

/** Room for the blocks of which regions want only parts. */
const scratch = scratchBuffer();

/** Real blocks are small. A batch with more than this in cut ones is decoded region by region, which needs no room. */
const MAX_CUT_BYTES = 16 * 2 ** 20;

export function sourceBytes({ region, at }: Piece, input: Uint8Array): Uint8Array {
  return input.subarray(at, at + (sourceExtent(region)?.length ?? 0));
}

/** Fills the content of each piece that is made of blocks. Returns `false` if that cannot be done for all of them. */
function decodeBlocksTogether(pieces: readonly Piece[], input: Uint8Array, contents: readonly Uint8Array[]): boolean {
  const whole: { block: Block; output: Uint8Array }[] = [];
  /** By where their payloads are in the input. */
  const cut = new Map<number, { block: Block; parts: { skip: number; content: Uint8Array }[] }>();
  try {
    for (const [index, piece] of pieces.entries()) {
      for (const { block, skip, offset, length } of blocksOfRegion(piece.region, sourceBytes(piece, input))) {
        const content = contents[index].subarray(offset, offset + length);
        if (length === block.size) {
          whole.push({ block, output: content });
          continue;
        }
        const shared = cut.get(block.payload.byteOffset) ?? { block, parts: [] };
        cut.set(block.payload.byteOffset, shared);
        shared.parts.push({ skip, content });
      }
    }
    const cutBytes = sumOf(cut.values(), ({ block }) => block.size);
    if (cutBytes > MAX_CUT_BYTES) return false;
    let room = scratch(cutBytes);
    const placed = Array.from(cut.values(), ({ block, parts }) => {
      const output = room.subarray(0, block.size);
      room = room.subarray(block.size);
      return { block, output, parts };
    });
    decodeEach([...whole, ...placed], nativeCodec);
    for (const { output, parts } of placed) {
      for (const { skip, content } of parts) content.set(output.subarray(skip, skip + content.length));
    }
    return true;
  } catch (error) {
    if (isBadBytes(error)) return false;
    throw error;
  }
}

export interface DecodedBatch {
  /** Each piece's content. They follow each other in the output. */
  contents: Uint8Array[];
  /** The pieces whose bytes are bad, by their place in the batch. */
  failures: { index: number; error: WireError }[];
}

/** Lends `work` the content of all pieces. If a block is broken, they are decoded one by one to find those at fault. */
export function withDecoded<T>(
  pieces: readonly Piece[],
  input: Uint8Array,
  work: (batch: DecodedBatch) => T | Promise<T>,
): Promise<T> {
  return withScratch(
    sumOf(pieces, ({ region }) => region.length),
    (output) => {
      let at = 0;
      const contents = pieces.map(({ region: { length } }) => {
        at += length;
        return output.subarray(at - length, at);
      });
      const hasBlocks = decodeBlocksTogether(pieces, input, contents);
      const failures: DecodedBatch["failures"] = [];
      for (const [index, piece] of pieces.entries()) {
        const { path, region } = piece;
        try {
          if (!hasBlocks || region.source.kind !== "blocks")
            decodeRegion(path, region, sourceBytes(piece, input), contents[index], nativeCodec);
          checkDigests(path, region, contents[index]);
        } catch (error) {
          if (!isBadBytes(error)) throw error;
          failures.push({ index, error: toWire(error) });
        }
      }
      return work({ contents, failures });
    },
  );
}
