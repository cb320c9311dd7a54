import { copyBytes } from "@zipatch/common";
import { BLOCK_HEADER_BYTES, type Block, decodeBlocks, type Effect } from "@zipatch/format/internal";
import { Ring } from "@zipatch/patch-source/internal";
import { nativeCodec, type WorkerPool } from "@zipatch/workers";

/** A chunk's effects, with the content of its blocks unless that is too large to keep. */
export interface Decoded {
  effects: Effect[];
  content: Uint8Array | undefined;
}

/** Blocks that decode to more than this are checked first and decoded again as they are written. */
const MOST_DECODED_BYTES = 16 * 2 ** 20;
/** Room for ten retail chunks, each packed and decoded. */
const AHEAD_BYTES = 32 * 2 ** 20;
/** Less is inflated before a thread would have answered. */
const LEAST_THREAD_BYTES = 2 ** 16;
const MOST_JOINED_ZEROS = 2 ** 14;

let scratch = new Uint8Array(0);

/** The result is valid until the next call. */
export function inflateBlocks(blocks: readonly Block[], length: number): Uint8Array {
  if (scratch.length < length) scratch = new Uint8Array(length);
  decodeBlocks(blocks, scratch, nativeCodec);
  return scratch.subarray(0, length);
}

/** Inflates a chunk's blocks, so that a bad one is found before its file is emptied. */
export function decodeChunk(effects: Effect[]): Decoded {
  const effect = effects.at(-1);
  if (effect?.kind !== "blocks") return { effects, content: undefined };
  if (effect.length > MOST_DECODED_BYTES) {
    for (const block of effect.blocks) inflateBlocks([block], block.size);
    return { effects, content: undefined };
  }
  const content = new Uint8Array(effect.length);
  decodeBlocks(effect.blocks, content, nativeCodec);
  return { effects, content };
}

/** Payloads are views of their chunk, so the blocks' bytes run from one header before the first. */
function packedBytesOf(blocks: readonly Block[]): Uint8Array {
  const first = blocks[0].payload;
  const last = blocks[blocks.length - 1].payload;
  const start = first.byteOffset - BLOCK_HEADER_BYTES;
  return new Uint8Array(first.buffer, start, last.byteOffset + last.length - start);
}

/** Takes chunks out of the reader's memory and inflates them on threads, while those before them are written. */
export class DecoderAhead {
  readonly #pool: WorkerPool;
  readonly #ring = new Ring(AHEAD_BYTES);

  constructor(pool: WorkerPool) {
    this.#pool = pool;
  }

  /** Gives `undefined` while there is no room. Each chunk that is taken must be released, in order. */
  take(effects: Effect[]): Promise<Decoded> | undefined {
    const write = effects.find(({ kind }) => kind === "data" || kind === "blocks");
    if (write?.kind === "data") return this.#takeData(write, effects[1]);
    if (write?.kind !== "blocks" || write.length < LEAST_THREAD_BYTES) {
      return this.#ring.take(0) && (async () => decodeChunk(effects))();
    }
    const packed = packedBytesOf(write.blocks);
    const room = this.#ring.take(write.length + packed.length);
    if (!room) return undefined;
    const content = room.subarray(0, write.length);
    const input = room.subarray(write.length);
    copyBytes(packed, input);
    return this.#pool.run("inflate", { input, output: content }).then(() => ({ effects, content }));
  }

  releaseOldest(): void {
    this.#ring.releaseOldest();
  }

  /** A few zeros after the data join it, which spares more than half of all chunks a second write. */
  #takeData(write: Effect & { kind: "data" }, after: Effect | undefined): Promise<Decoded> | undefined {
    const zeros = after?.kind === "zeros" && after.length <= MOST_JOINED_ZEROS ? after.length : 0;
    const data = this.#ring.take(write.length + zeros);
    if (!data) return undefined;
    copyBytes(write.data, data);
    data.fill(0, write.length);
    const joined = { ...write, data, length: data.length };
    return Promise.resolve({ effects: after && zeros === 0 ? [joined, after] : [joined], content: undefined });
  }
}
