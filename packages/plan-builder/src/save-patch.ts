import { concat } from "@zipatch/common";
import { type Chunk, encodeChunk, PATCH_MAGIC } from "@zipatch/format/internal";
import { nativeCodec, writeFileAtomically } from "@zipatch/workers";

/** Chunks are gathered in a buffer, which is written once it has this much. */
const MIN_WRITE_BYTES = 2 ** 21;

/** Encodes chunks one after another, in memory that is used again. */
class ChunkBuffer {
  #bytes = new Uint8Array(2 * MIN_WRITE_BYTES);
  #filled = 0;

  /** Gives the next chunks, or no bytes after the last. They are valid until the next call. */
  async fill(chunks: AsyncIterator<Chunk>): Promise<Uint8Array> {
    for (this.#filled = 0; this.#filled < MIN_WRITE_BYTES; ) {
      const { done, value } = await chunks.next();
      if (done) break;
      encodeChunk(value, nativeCodec.crc32, (length) => this.#allocate(length));
    }
    return this.#bytes.subarray(0, this.#filled);
  }

  #allocate(length: number): Uint8Array {
    const start = this.#filled;
    this.#filled += length;
    if (this.#filled > this.#bytes.length)
      this.#bytes = concat([this.#bytes.subarray(0, start), new Uint8Array(length)]);
    return this.#bytes.subarray(start, this.#filled);
  }
}

/** Fills one buffer while the other is being written. */
async function* encodeAhead(chunks: AsyncIterator<Chunk>): AsyncGenerator<Uint8Array> {
  const buffers = [new ChunkBuffer(), new ChunkBuffer()];
  try {
    for (let bytes: Uint8Array = PATCH_MAGIC, turn = 0; bytes.length > 0; turn = 1 - turn) {
      const next = buffers[turn].fill(chunks);
      // A failure is thrown once this write has ended.
      next.catch(() => {});
      yield bytes;
      bytes = await next;
    }
  } finally {
    await chunks.return?.();
  }
}

/**
 * Writes chunks as a patch, atomically, and returns its size. The last chunk must be the end.
 * Each chunk is encoded before the next is asked for.
 */
export async function savePatch(path: string, chunks: AsyncIterable<Chunk>): Promise<number> {
  let size = 0;
  async function* counted(): AsyncGenerator<Uint8Array> {
    for await (const bytes of encodeAhead(chunks[Symbol.asyncIterator]())) {
      size += bytes.length;
      yield bytes;
    }
  }
  await writeFileAtomically(path, counted());
  return size;
}
