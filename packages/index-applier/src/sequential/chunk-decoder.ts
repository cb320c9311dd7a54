import { copyBytes, type QueuedWork, scratchBuffer } from "@zipatch/common";
import { BLOCK_HEADER_BYTES, type Block, decodeBlocks, type Effect } from "@zipatch/format/internal";
import { nativeCodec, type WorkerPool } from "@zipatch/workers";

/** A chunk's effects, with the content of its blocks unless that is too large to keep. */
export interface Decoded {
  effects: Effect[];
  content: Uint8Array | undefined;
}

/** Blocks that decode to more than this are checked first and decoded again as they are written. */
const MAX_DECODED_BYTES = 16 * 2 ** 20;
/** A smaller chunk is inflated here, in less time than a message to a thread takes. */
const MIN_THREAD_BYTES = 2 ** 16;
const MAX_JOINED_ZEROS = 2 ** 14;

const scratch = scratchBuffer();

/** The result is valid until the next call. */
export function inflateBlocks(blocks: readonly Block[], length: number): Uint8Array {
  const content = scratch(length);
  decodeBlocks(blocks, content, nativeCodec);
  return content;
}

/** Inflates a chunk's blocks, so that a bad one is found before its file is emptied. */
export function decodeChunk(effects: Effect[]): Decoded {
  const effect = effects.at(-1);
  if (effect?.kind !== "blocks") return { effects, content: undefined };
  if (effect.length > MAX_DECODED_BYTES) {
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

/** Work that takes a chunk out of the reader's memory and inflates it on a thread, while earlier chunks are written. */
export function decodeAhead(effects: Effect[], pool: WorkerPool): QueuedWork<Decoded> {
  const write = effects.find(({ kind }) => kind === "data" || kind === "blocks");
  if (write?.kind === "data") return copyData(write, effects[1]);
  if (write?.kind !== "blocks" || write.length < MIN_THREAD_BYTES) return { start: async () => decodeChunk(effects) };
  const packed = packedBytesOf(write.blocks);
  return {
    bytes: write.length + packed.length,
    start(memory) {
      const content = memory.subarray(0, write.length);
      const input = memory.subarray(write.length);
      copyBytes(packed, input);
      return pool.run("inflate", { input, output: content }).then(() => ({ effects, content }));
    },
  };
}

/** Copies a chunk's data. A short run of zeros after it is appended, which saves most chunks a second write. */
function copyData(write: Effect & { kind: "data" }, after: Effect | undefined): QueuedWork<Decoded> {
  const zeros = after?.kind === "zeros" && after.length <= MAX_JOINED_ZEROS ? after.length : 0;
  return {
    bytes: write.length + zeros,
    async start(data) {
      copyBytes(write.data, data);
      data.fill(0, write.length);
      const joined = { ...write, data, length: data.length };
      return { effects: after && zeros === 0 ? [joined, after] : [joined], content: undefined };
    },
  };
}
