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
  RegionTable,
  sourceExtent,
} from "@zipatch/format/internal";
import { nativeCodec, wasmInflater } from "./native-codec.ts";
import { checkDigests } from "./region-digests.ts";
import { toWire, type WireError } from "./wire-error.ts";

/** A region whose bytes start `at` in its task's input. */
export interface Piece {
  path: string;
  region: Region;
  at: number;
}

/** Pieces as columns. Sending objects to a thread costs several times as much, most of it for their digests. */
export interface PackedPieces {
  regions: RegionTable;
  paths: string[];
  positions: number[];
}

export function packPieces(jobs: readonly Omit<Piece, "at">[], positions: number[]): PackedPieces {
  const regions = new RegionTable(jobs.length);
  for (const { region } of jobs) regions.push(region);
  return { regions, paths: jobs.map(({ path }) => path), positions };
}

export function unpackPieces({ regions, paths, positions }: PackedPieces): Piece[] {
  const table = RegionTable.revive(regions);
  return paths.map((path, row) => ({ path, region: table.get(row), at: positions[row] }));
}

/** Room for the blocks of which regions want only parts. */
const scratch = scratchBuffer();

/** Real blocks are small. A batch with more than this in cut ones is decoded region by region, which needs no room. */
const MAX_CUT_BYTES = 16 * 2 ** 20;

export function sourceBytes({ region, at }: Piece, input: Uint8Array): Uint8Array {
  return input.subarray(at, at + (sourceExtent(region)?.length ?? 0));
}

interface PlacedBlock {
  block: Block;
  output: Uint8Array;
}

/** The blocks of a batch, each with the memory that it is decoded into. */
class BlockPlacement {
  readonly #placed: PlacedBlock[] = [];
  /** The blocks of which regions want only parts, by where their payloads are in the input. */
  readonly #cut = new Map<number, PlacedBlock>();
  readonly #parts: { from: PlacedBlock; skip: number; content: Uint8Array }[] = [];
  #cutBytes = 0;

  add(block: Block, skip: number, content: Uint8Array): void {
    if (content.length === block.size) {
      this.#placed.push({ block, output: content });
      return;
    }
    let from = this.#cut.get(block.payload.byteOffset);
    if (!from) {
      // Its real output is known only once all cut blocks are.
      from = { block, output: content };
      this.#cut.set(block.payload.byteOffset, from);
      this.#cutBytes += block.size;
    }
    this.#parts.push({ from, skip, content });
  }

  /** Returns `false` if the cut blocks would take too much room. */
  decode(): boolean {
    if (this.#cutBytes > MAX_CUT_BYTES) return false;
    const room = scratch(this.#cutBytes);
    let at = 0;
    this.#cut.forEach((placed) => {
      placed.output = room.subarray(at, at + placed.block.size);
      at += placed.block.size;
      this.#placed.push(placed);
    });
    decodeEach(this.#placed, nativeCodec);
    this.#parts.forEach(({ from, skip, content }) => {
      content.set(from.output.subarray(skip, skip + content.length));
    });
    return true;
  }
}

/** Fills the content of each piece that is made of blocks. Returns `false` if that cannot be done for all of them. */
function decodeBlocksTogether(pieces: readonly Piece[], input: Uint8Array, contents: readonly Uint8Array[]): boolean {
  const placement = new BlockPlacement();
  try {
    pieces.forEach((piece, index) => {
      if (piece.region.source.kind !== "blocks") return;
      for (const { block, skip, offset, length } of blocksOfRegion(piece.region, sourceBytes(piece, input))) {
        placement.add(block, skip, contents[index].subarray(offset, offset + length));
      }
    });
    return placement.decode();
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

const plainScratch = scratchBuffer();

/** The inflater writes to memory of its own without a copy, so a batch goes there if it fits. */
function preferredScratch(length: number): Uint8Array {
  const own = wasmInflater()?.scratch;
  return own && length <= own.length ? own.subarray(0, length) : plainScratch(length);
}

/** A task may keep its memory while it waits, and another on the same thread then needs some too. */
const spareScratches = [preferredScratch];

/** If a block is broken, the pieces are decoded one by one to find those at fault. */
function decodeAll(pieces: readonly Piece[], input: Uint8Array, output: Uint8Array): DecodedBatch {
  let at = 0;
  const contents = pieces.map(({ region: { length } }) => {
    at += length;
    return output.subarray(at - length, at);
  });
  const hasBlocks = decodeBlocksTogether(pieces, input, contents);
  const failures: DecodedBatch["failures"] = [];
  pieces.forEach((piece, index) => {
    const { path, region } = piece;
    try {
      if (!hasBlocks || region.source.kind !== "blocks")
        decodeRegion(path, region, sourceBytes(piece, input), contents[index], nativeCodec);
      checkDigests(path, region, contents[index]);
    } catch (error) {
      if (!isBadBytes(error)) throw error;
      failures.push({ index, error: toWire(error) });
    }
  });
  return { contents, failures };
}

/** Lends `work` the content of all pieces. */
export async function withDecoded<T>(
  pieces: readonly Piece[],
  input: Uint8Array,
  work: (batch: DecodedBatch) => T | Promise<T>,
): Promise<T> {
  const lend = spareScratches.pop() ?? scratchBuffer();
  try {
    return await work(decodeAll(pieces, input, lend(sumOf(pieces, ({ region }) => region.length))));
  } finally {
    spareScratches.push(lend);
  }
}
