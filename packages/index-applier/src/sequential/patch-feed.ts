// Streams whole patches from a source with ranges, for a run that has no plan. It fetches blocks ahead of their use,
// from one patch on into the next, and keeps no copy on disk. Where a list has SHA-1s, no byte of a block is handed on
// before the whole block has matched. Otherwise only a chunk's CRC32 shows bad bytes.

import { hasCode, OrderedQueue, type QueuedWork, type Run } from "@zipatch/common";
import {
  type BlockDigests,
  type ChunkPlace,
  type ChunkRecord,
  findSha1Mismatch,
  PATCH_MAGIC,
  readChunks,
} from "@zipatch/format/internal";
import {
  type PatchRange,
  type PatchSource,
  type ReadContext,
  RefetchPolicy,
  readAll,
  readContextOf,
} from "@zipatch/patch-source/internal";
import { nativeCodec, threadsFor } from "@zipatch/workers";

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
/** There is room for one block that is applied and one that arrives, and for this much at least. */
const MIN_AHEAD_BYTES = 24 * 2 ** 20;
/** Small patches cost a request each, and not much room. */
const MAX_BLOCKS_AHEAD = 64;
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
  readonly #refetch: RefetchPolicy;
  /** The blocks that are being fetched ahead, and where the next of them begins. */
  #ahead: { run: Run; queue: OrderedQueue<PatchRange>; blocks: AsyncGenerator<PatchRange> } | undefined;
  #next: Position | undefined;

  constructor(patches: readonly FedPatch[], source: PatchSource, run: Run) {
    this.#patches = patches;
    this.#source = source;
    this.#run = run;
    this.#refetch = new RefetchPolicy(source, run, TRIES_PER_COPY);
  }

  /** A patch's chunks from `start` on. */
  async *read(patch: number, { signal }: Run, start?: ChunkPlace): AsyncGenerator<ChunkRecord> {
    const { name, sha1 } = this.#patches[patch];
    let place = start;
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
        if (sha1 || !blamesBytes(error)) throw error;
        const bad = rangesOfChunk.map((range) => ({ patch: name, error, range }));
        this.#refetch.allowAnotherTry(bad, tries, `at ${place?.offset ?? PATCH_MAGIC.length}`);
        this.#next = undefined;
      }
    }
  }

  /** Each piece is valid until the next is asked for. `served` gets the ranges that they came from. */
  async *#pieces({ patch, offset }: Position, served: PatchRange[]): AsyncGenerator<Uint8Array> {
    const isNext = this.#next?.patch === patch && this.#next.offset === offset;
    const blocks = this.#ahead && isNext ? this.#ahead.blocks : await this.#restartAt(patch, offset);
    do {
      const range: PatchRange = (await blocks.next()).value;
      this.#next = this.#positionAfter(range, range.into.length);
      served.push(range);
      yield range.into.subarray(Math.max(0, offset - range.offset));
    } while (this.#next?.patch === patch);
  }

  async #restartAt(patch: number, offset: number): Promise<AsyncGenerator<PatchRange>> {
    this.#ahead?.run.stop();
    await this.#ahead?.queue.close();
    const run = this.#run.child();
    const largest = this.#patches.reduce((most, each) => Math.max(most, blockBytesOf(each)), 0);
    const sharedBytes = Math.max(MIN_AHEAD_BYTES, 2 * largest + 2);
    const queue = new OrderedQueue<PatchRange>(run, { capacity: MAX_BLOCKS_AHEAD, sharedBytes });
    const start = { patch, offset: offset - (offset % (this.#patches[patch].sha1?.blockSize ?? 1)) };
    this.#ahead = { run, queue, blocks: queue.results(this.#fetchesFrom(start, readContextOf(run))) };
    return this.#ahead.blocks;
  }

  *#fetchesFrom(start: Position, context: ReadContext): Generator<QueuedWork<PatchRange>> {
    for (let position = start; position.patch < this.#patches.length; ) {
      const { patch, offset } = position;
      const bytes = Math.min(blockBytesOf(this.#patches[patch]), this.#patches[patch].length - offset);
      yield { bytes, start: (into) => this.#fetch({ patch, offset, into }, context) };
      position = this.#positionAfter(position, bytes);
    }
  }

  #positionAfter({ patch, offset }: Position, bytes: number): Position {
    return offset + bytes < this.#patches[patch].length
      ? { patch, offset: offset + bytes }
      : { patch: patch + 1, offset: 0 };
  }

  async #fetch(range: PatchRange, context: ReadContext): Promise<PatchRange> {
    const { name, sha1 } = this.#patches[range.patch];
    for (let tries = 1; ; tries++) {
      await readAll(this.#source, [range], this.#patches, context);
      if (!sha1) return range;
      const { blockSize } = sha1;
      const actual = await threadsFor(this.#run, 0).run("sha1OfBytes", { bytes: range.into, blockSize });
      const error = findSha1Mismatch(name, sha1, actual, range.offset / blockSize);
      if (!error) return range;
      this.#refetch.allowAnotherTry([{ patch: name, error, range }], tries, `at ${range.offset}`);
    }
  }
}

/** What a garbled download may come out as, before a chunk's CRC is known to be right. */
function blamesBytes(error: unknown): boolean {
  const codes = ["ChecksumMismatch", "TruncatedPatch", "OversizedChunk", "InvalidMagic"] as const;
  return codes.some((code) => hasCode(error, code));
}
