import { LIMITS, startsWith, viewOf, ZiPatchError } from "@zipatch/common";
import { type ChunkRecord, PATCH_MAGIC } from "./chunks.ts";
import { parseChunk } from "./parse-chunk.ts";

/** Gives `length` bytes of a patch, or fewer at its end. They are valid until the next call. */
export type ReadAt = (offset: number, length: number) => Uint8Array;

const LENGTH_AND_TAG_BYTES = 8;
const CRC_BYTES = 4;
/** The fields of any chunk end within this much of its body. */
const MAX_FIELD_BYTES = LIMITS.pathBytes + 64;

/**
 * Yields a patch's chunks without reading their payloads. It checks nothing, and simply ends at a fault. The reader
 * that applies the patch will find the fault and explain it.
 */
export function* outlineChunks(readAt: ReadAt): Generator<ChunkRecord> {
  if (!startsWith(readAt(0, PATCH_MAGIC.length), PATCH_MAGIC)) return;
  let offset = PATCH_MAGIC.length;
  for (let index = 0; ; index++) {
    const head = readAt(offset, LENGTH_AND_TAG_BYTES + MAX_FIELD_BYTES);
    if (head.length < LENGTH_AND_TAG_BYTES) return;
    const size = viewOf(head).getUint32(0);
    const tag = String.fromCharCode(head[4], head[5], head[6], head[7]);
    const fields = head.subarray(LENGTH_AND_TAG_BYTES, LENGTH_AND_TAG_BYTES + size);
    const end = offset + LENGTH_AND_TAG_BYTES + size + CRC_BYTES;
    try {
      const { chunk } = parseChunk(tag, fields, offset + LENGTH_AND_TAG_BYTES, "fields");
      if (chunk.type === "end") return;
      yield { index, tag, offset, end, payloadOffset: undefined, chunk };
    } catch (error) {
      if (error instanceof ZiPatchError) return;
      throw error;
    }
    offset = end;
  }
}
