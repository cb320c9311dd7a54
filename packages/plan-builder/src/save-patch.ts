import { concat } from "@zipatch/common";
import { type Chunk, encodeChunk, PATCH_MAGIC } from "@zipatch/format/internal";
import { nativeCodec, writeFileAtomically } from "@zipatch/workers";

/** Chunks are gathered in one buffer, which is written once it has this much, and then used again. */
const MIN_WRITE_BYTES = 2 ** 21;

/**
 * Writes chunks as a patch, atomically, and returns its size. The last chunk must be the end.
 * Each chunk is encoded before the next is asked for.
 */
export async function savePatch(path: string, chunks: AsyncIterable<Chunk>): Promise<number> {
  let size = PATCH_MAGIC.length;
  async function* pieces(): AsyncGenerator<Uint8Array> {
    let buffer = new Uint8Array(2 * MIN_WRITE_BYTES);
    let filled = PATCH_MAGIC.length;
    buffer.set(PATCH_MAGIC);
    const allocate = (length: number): Uint8Array => {
      if (filled + length > buffer.length) buffer = concat([buffer.subarray(0, filled), new Uint8Array(length)]);
      filled += length;
      return buffer.subarray(filled - length, filled);
    };
    for await (const chunk of chunks) {
      size += encodeChunk(chunk, nativeCodec.crc32, allocate).length;
      if (filled < MIN_WRITE_BYTES && chunk.type !== "end") continue;
      yield buffer.subarray(0, filled);
      filled = 0;
    }
  }
  await writeFileAtomically(path, pieces());
  return size;
}
