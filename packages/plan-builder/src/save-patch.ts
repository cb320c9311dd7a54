import { concat } from "@zipatch/common";
import { type Chunk, encodeChunk, PATCH_MAGIC } from "@zipatch/format/internal";
import { nativeCodec, writeFileAtomically } from "@zipatch/workers";

/** Small chunks are written many at a time. */
const MIN_WRITE_BYTES = 2 ** 18;

/**
 * Writes chunks as a patch, atomically, and returns its size. The last chunk must be the end.
 * Each chunk is encoded before the next is asked for.
 */
export async function savePatch(path: string, chunks: AsyncIterable<Chunk>): Promise<number> {
  let size = 0;
  async function* pieces(): AsyncGenerator<Uint8Array> {
    let frames: Uint8Array[] = [PATCH_MAGIC];
    let waiting = PATCH_MAGIC.length;
    for await (const chunk of chunks) {
      const frame = encodeChunk(chunk, nativeCodec.crc32);
      frames.push(frame);
      waiting += frame.length;
      if (waiting < MIN_WRITE_BYTES && chunk.type !== "end") continue;
      yield frames.length === 1 ? frame : concat(frames);
      size += waiting;
      frames = [];
      waiting = 0;
    }
  }
  await writeFileAtomically(path, pieces());
  return size;
}
