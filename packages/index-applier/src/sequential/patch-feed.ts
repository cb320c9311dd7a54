import { hasCode, ioError, onAbort, type RunOptions, untilCancelled, ZiPatchError } from "@zipatch/common";
import {
  type BlockDigests,
  type ChunkPlace,
  type ChunkRecord,
  PATCH_MAGIC,
  readChunks,
  sha1Mismatch,
} from "@zipatch/format/internal";
import { type PatchRange, type PatchSource, type ReadContext, Ring, readRanges } from "@zipatch/patch-source/internal";
import { nativeCodec, type WorkerPool } from "@zipatch/workers";

export interface FedPatch {
  name: string;
  length: number;
  sha1?: BlockDigests;
}

/** A stretch of a patch that is fetched and checked as one: whole blocks, where it has digests. */
interface Stretch {
  range: PatchRange;
  checked: Promise<void>;
}

const LEAST_STRETCH_BYTES = 2 ** 20;
/** Room for one that is applied and one that arrives, and for this much at least. */
const LEAST_AHEAD_BYTES = 24 * 2 ** 20;
/** Small patches cost a request each, and not much room. */
const MOST_STRETCHES = 64;
const USUAL_TRIES = 3;
const MOST_TRIES = 16;

function stretchBytesOf({ length, sha1 }: FedPatch): number {
  const blockSize = sha1?.blockSize ?? 1;
  return Math.min(length, blockSize * Math.ceil(LEAST_STRETCH_BYTES / blockSize));
}

/** Reads patches front to back from a source with ranges, ahead of their use and with no copy on disk. */
export class PatchFeed {
  readonly #patches: readonly FedPatch[];
  readonly #source: PatchSource;
  readonly #pool: WorkerPool;
  readonly #options: RunOptions;
  #ring: Ring | undefined;
  #stop = new AbortController();
  #context: ReadContext = {};
  #queue: Stretch[] = [];
  #next = { patch: 0, offset: 0 };

  constructor(patches: readonly FedPatch[], source: PatchSource, pool: WorkerPool, options: RunOptions) {
    this.#patches = patches;
    this.#source = source;
    this.#pool = pool;
    this.#options = options;
  }

  /** A patch's chunks from `start` on. Without digests only a chunk shows bad bytes, which are then fetched again. */
  async *read(patch: number, signal: AbortSignal, start?: ChunkPlace): AsyncGenerator<ChunkRecord> {
    const { name, sha1 } = this.#patches[patch];
    let place = start;
    for (let tries = 1; ; tries++) {
      const lately: PatchRange[] = [];
      try {
        const pieces = this.#pieces(patch, place?.offset ?? 0, signal, lately);
        for await (const record of readChunks(pieces, { name, crc32: nativeCodec.crc32, signal, start: place })) {
          place = { index: record.index + 1, offset: record.end };
          lately.splice(0, lately.length - 1);
          tries = 1;
          yield record;
        }
        return;
      } catch (error) {
        if (sha1 || !blamesBytes(error) || !this.#mayTryAgain(lately, tries)) throw error;
        this.#options.onWarning?.(
          `Bytes of ${name} at ${place?.offset ?? PATCH_MAGIC.length} failed their check. Fetching them again.`,
        );
        await this.close();
      }
    }
  }

  /** Drops all that was fetched ahead. */
  async close(): Promise<void> {
    this.#stop.abort();
    // A read that was given up on may still write to its memory, so that is not used again.
    if (this.#queue.length > 0) this.#ring = undefined;
    await Promise.allSettled(this.#queue.splice(0).map(({ checked }) => checked));
  }

  /** Each piece is valid until the next is asked for. `served` gets the ranges that they came from. */
  async *#pieces(patch: number, offset: number, signal: AbortSignal, served: PatchRange[]): AsyncGenerator<Uint8Array> {
    await this.#moveTo(patch, offset);
    const unsubscribe = onAbort(signal, () => this.#stop.abort());
    try {
      for (this.#fetchAhead(); this.#queue[0]?.range.patch === patch; this.#fetchAhead()) {
        const { range, checked } = this.#queue[0];
        await untilCancelled(checked, signal);
        served.push(range);
        yield range.into.subarray(Math.max(0, offset - range.offset));
        this.#dropOldest();
      }
    } finally {
      unsubscribe();
    }
  }

  /** Keeps what was fetched ahead if it begins there. */
  async #moveTo(patch: number, offset: number): Promise<void> {
    while (this.#queue[0]?.range.patch === patch - 1 && this.#next.patch >= patch) {
      await this.#queue[0].checked.catch(() => {});
      this.#dropOldest();
    }
    const first = this.#queue[0]?.range ?? this.#next;
    const isUnderWay = this.#context.signal?.aborted === false;
    if (isUnderWay && first.patch === patch && first.offset === 0 && offset === 0) return;
    await this.close();
    this.#stop = new AbortController();
    this.#context = { signal: this.#stop.signal, runSignal: this.#stop.signal, onWarning: this.#options.onWarning };
    const blockSize = this.#patches[patch].sha1?.blockSize ?? 1;
    this.#next = { patch, offset: offset - (offset % blockSize) };
  }

  #dropOldest(): void {
    this.#queue.shift();
    this.#ring?.releaseOldest();
  }

  #fetchAhead(): void {
    this.#ring ??= this.#newRing();
    while (this.#next.patch < this.#patches.length && this.#queue.length < MOST_STRETCHES) {
      const { patch, offset } = this.#next;
      const { length } = this.#patches[patch];
      const into = this.#ring.take(Math.min(stretchBytesOf(this.#patches[patch]), length - offset));
      if (!into) return;
      const range = { patch, offset, into };
      const checked = this.#fetch(range, this.#context);
      // It is awaited in its turn, unless the run ends first.
      checked.catch(() => {});
      this.#queue.push({ range, checked });
      const isLast = offset + into.length >= length;
      this.#next = isLast ? { patch: patch + 1, offset: 0 } : { patch, offset: offset + into.length };
    }
  }

  #newRing(): Ring {
    const largest = this.#patches.reduce((most, patch) => Math.max(most, stretchBytesOf(patch)), 0);
    return new Ring(Math.max(LEAST_AHEAD_BYTES, 2 * largest + 2));
  }

  async #fetch(range: PatchRange, context: ReadContext): Promise<void> {
    const { name } = this.#patches[range.patch];
    for (let tries = 1; ; tries++) {
      await readRanges(this.#source, [range], context)[0].catch((error) =>
        Promise.reject(ioError("read", name, error)),
      );
      const mismatch = await this.#findMismatch(range);
      if (!mismatch) return;
      if (!this.#mayTryAgain([range], tries)) throw mismatch;
      if (tries === 1) this.#options.onWarning?.(`A block of ${name} failed its check. Fetching it again.`);
    }
  }

  async #findMismatch({ patch, offset, into }: PatchRange): Promise<ZiPatchError | undefined> {
    const { name, sha1 } = this.#patches[patch];
    if (!sha1) return undefined;
    const actual = await this.#pool.run("sha1OfBytes", { bytes: into, blockSize: sha1.blockSize });
    const firstBlock = offset / sha1.blockSize;
    const bad = actual.findIndex((digest, index) => digest !== sha1.digests[firstBlock + index]);
    return bad < 0 ? undefined : sha1Mismatch(name, sha1, firstBlock + bad, actual[bad]);
  }

  /** A source with mirrors asks for more tries while it has another copy. */
  #mayTryAgain(ranges: readonly PatchRange[], tries: number): boolean {
    const hasOthers = ranges.map((range) => this.#source.reportBad?.(range)).includes(true);
    return tries < (hasOthers ? MOST_TRIES : USUAL_TRIES);
  }
}

/** What a garbled download may come out as, before a chunk's CRC is known to be right. */
function blamesBytes(error: unknown): boolean {
  const codes = ["ChecksumMismatch", "TruncatedPatch", "OversizedChunk", "InvalidMagic"] as const;
  return error instanceof ZiPatchError && codes.some((code) => hasCode(error, code));
}
