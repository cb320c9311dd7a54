// Streams whole patches from a source with ranges, for a run that has no plan. It fetches blocks ahead of their use,
// from one patch on into the next, and needs no copy on disk. Where a list has SHA-1s, no byte of a block is handed on
// before the whole block has matched. Otherwise only a chunk's CRC32 shows bad bytes.

import { hasCode, type Run } from "@zipatch/common";
import {
  type BlockDigests,
  type ChunkPlace,
  type ChunkRecord,
  findSha1Mismatch,
  PATCH_MAGIC,
  readChunks,
} from "@zipatch/format/internal";
import {
  isWorthResuming,
  type PatchRange,
  type PatchSource,
  type ReadContext,
  RefetchPolicy,
  readAll,
  readContextOf,
} from "@zipatch/patch-source/internal";
import { nativeCodec, PieceHasher, threadsFor } from "@zipatch/workers";
import { type Block, type BlockFetcher, BlockWindow } from "./block-window.ts";

export interface FedPatch {
  name: string;
  length: number;
  sha1?: BlockDigests;
}

interface Position {
  patch: number;
  offset: number;
}

const MIN_BLOCK_BYTES = 2 ** 20;
/** It is one more than a region gets, because a block is far larger and so more likely to be hit twice. */
const TRIES_PER_COPY = 3;

/** How much is fetched and checked as one. Small listed blocks are taken several at a time. */
function blockBytesOf({ length, sha1 }: FedPatch): number {
  const blockSize = sha1?.blockSize ?? 1;
  return Math.min(length, blockSize * Math.ceil(MIN_BLOCK_BYTES / blockSize));
}

export class PatchFeed {
  readonly #patches: readonly FedPatch[];
  readonly #source: PatchSource;
  readonly #run: Run;
  readonly #keepsChecked: boolean;
  readonly #refetch: RefetchPolicy;
  /** The blocks that are being fetched ahead, and where the next piece of them begins. */
  #ahead: { run: Run; window: BlockWindow } | undefined;
  #next: Position | undefined;
  /** Set if the feed began with the rest of a block that an earlier run has checked. Only CRC32s can check it again. */
  #beginsInBlock = false;

  /** With `keepsChecked`, the source is to keep each block for a later run. */
  constructor(patches: readonly FedPatch[], source: PatchSource, run: Run, keepsChecked = false) {
    this.#patches = patches;
    this.#source = source;
    this.#run = run;
    this.#keepsChecked = keepsChecked;
    this.#refetch = new RefetchPolicy(source, run, TRIES_PER_COPY);
  }

  /** Runs the work that reads from this feed. If that stops, the source may keep what was fetched and not applied. */
  async whileReading<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      this.#ahead?.run.stop();
      const unused = this.#ahead?.window.unused;
      if (unused && isWorthResuming(error)) await this.#source.keepUnused?.(unused.pieces, unused.checked);
      throw error;
    }
  }

  /** A patch's chunks from `start` on. */
  async *read(patch: number, { signal }: Run, start?: ChunkPlace): AsyncGenerator<ChunkRecord> {
    const { name, sha1 } = this.#patches[patch];
    let place = start;
    this.release(patch, 0);
    for (let tries = 1; ; tries++) {
      const rangesOfChunk: PatchRange[] = [];
      try {
        const pieces = this.#pieces({ patch, offset: place?.offset ?? 0 }, rangesOfChunk);
        for await (const record of readChunks(pieces, { name, crc32: nativeCodec.crc32, signal, start: place })) {
          place = { index: record.index + 1, offset: record.end };
          rangesOfChunk.splice(0, rangesOfChunk.length - 1);
          tries = 1;
          yield record;
        }
        return;
      } catch (error) {
        if ((sha1 && !this.#beginsInBlock) || !blamesBytes(error)) throw error;
        const bad = rangesOfChunk.map((range) => ({ patch: name, error, range }));
        this.#refetch.allowAnotherTry(bad, tries, `at ${place?.offset ?? PATCH_MAGIC.length}`);
        this.#next = undefined;
      }
    }
  }

  /** All of a patch before this offset has been applied, so a later run would not need it. */
  release(patch: number, offset: number): void {
    if (!this.#ahead?.run.signal.aborted) this.#ahead?.window.release(patch, offset);
  }

  /** Each piece is valid until the next is asked for. `served` gets the ranges that they came from. */
  async *#pieces({ patch, offset }: Position, served: PatchRange[]): AsyncGenerator<Uint8Array> {
    const isNext = this.#next?.patch === patch && this.#next.offset === offset;
    const window = this.#ahead && isNext ? this.#ahead.window : this.#restartAt(patch, offset);
    do {
      const range = await window.next();
      this.#next = this.#positionAfter(range, range.into.length);
      if (range.offset + range.into.length <= offset) continue;
      served.push(range);
      yield range.into.subarray(Math.max(0, offset - range.offset));
    } while (this.#next?.patch === patch);
  }

  #restartAt(patch: number, offset: number): BlockWindow {
    this.#ahead?.run.stop();
    const run = this.#run.child();
    const context = readContextOf(run);
    const largest = this.#patches.reduce((most, each) => Math.max(most, blockBytesOf(each)), 0);
    const window = new BlockWindow(this.#blocksFrom({ patch, offset }), largest, (block) =>
      this.#fetcherOf(block, context),
    );
    this.#ahead = { run, window };
    return window;
  }

  *#blocksFrom({ patch, offset }: Position): Generator<Block, void> {
    const { length, sha1 } = this.#patches[patch];
    // A bad piece has been dropped whole, so a run that keeps its blocks fetches all of it again.
    const blockSize = sha1?.blockSize ?? (this.#keepsChecked ? MIN_BLOCK_BYTES : 1);
    const blockStart = offset - (offset % blockSize);
    const rest = Math.min(length, blockStart + blockSize) - offset;
    const has = (from: number, bytes: number): boolean => this.#source.hasChecked?.(patch, from, bytes) ?? false;
    this.#beginsInBlock = offset > blockStart && has(offset, rest) && !has(blockStart, offset - blockStart);
    if (this.#beginsInBlock) yield { patch, offset, length: rest };

    let position = this.#beginsInBlock ? this.#positionAfter({ patch, offset }, rest) : { patch, offset: blockStart };
    while (position.patch < this.#patches.length) {
      const next = this.#patches[position.patch];
      const bytes = Math.min(blockBytesOf(next), next.length - position.offset);
      yield { ...position, length: bytes };
      position = this.#positionAfter(position, bytes);
    }
  }

  #positionAfter({ patch, offset }: Position, bytes: number): Position {
    return offset + bytes < this.#patches[patch].length
      ? { patch, offset: offset + bytes }
      : { patch: patch + 1, offset: 0 };
  }

  #fetcherOf({ patch, offset }: Block, context: ReadContext): BlockFetcher {
    const { name, sha1 } = this.#patches[patch];
    const digests = sha1 && offset % sha1.blockSize === 0 ? sha1 : undefined;
    let hasher: PieceHasher | undefined;
    let lastPiece: Promise<unknown> = Promise.resolve();
    // Pieces arrive in any order, and are hashed in theirs.
    const read = async (piece: PatchRange): Promise<void> => {
      lastPiece = Promise.all([lastPiece, readAll(this.#source, [piece], this.#patches, context)]).then(() => {
        hasher ??= digests && new PieceHasher(threadsFor(this.#run, 0), digests.blockSize);
        return hasher?.update(piece.into);
      });
      await lastPiece;
    };
    const check = async (pieces: PatchRange[]): Promise<void> => {
      for (let tries = 1; digests && hasher; tries++) {
        const error = findSha1Mismatch(name, digests, await hasher.finish(), offset / digests.blockSize);
        if (!error) break;
        this.#refetch.allowAnotherTry(
          pieces.map((range) => ({ patch: name, error, range })),
          tries,
          `at ${offset}`,
        );
        hasher = new PieceHasher(threadsFor(this.#run, 0), digests.blockSize);
        await Promise.all(pieces.map(read));
      }
      if (this.#keepsChecked) await this.#source.keepChecked?.(pieces);
    };
    return { read, check };
  }
}

/** What a garbled download may come out as, before a chunk's CRC is known to be right. */
function blamesBytes(error: unknown): boolean {
  const codes = ["ChecksumMismatch", "TruncatedPatch", "OversizedChunk", "InvalidMagic"] as const;
  return codes.some((code) => hasCode(error, code));
}
