import { addErrorContext, hex, ioError, LIMITS, startsWith, viewOf, ZiPatchError } from "@zipatch/common";
import type { Codec } from "../codec/codec.ts";
import { ByteQueue, type ByteStream } from "./byte-queue.ts";
import { type ChunkRecord, PATCH_MAGIC } from "./chunks.ts";
import { parseChunk, unknownTag } from "./parse-chunk.ts";

/** Where a chunk begins in its patch. */
export interface ChunkPlace {
  index: number;
  offset: number;
}

interface ReadSettings {
  /** Where the stream begins, if not at the start of the patch. */
  start?: ChunkPlace;
  name: string;
  /** Without it, chunk CRCs go unchecked. */
  crc32: Codec["crc32"] | undefined;
  /** Whether payloads must outlive the step of the iteration that gave them. */
  copy?: boolean;
  /** Ends the wait for a stream that has stalled. */
  signal?: AbortSignal;
}

export const placeOfChunk = (name: string, index: number, offset: number): string =>
  `${name}, chunk ${index} at offset ${offset}`;

/** Runs work on one chunk, and names that in its error. */
export async function withChunkContext<T>(
  name: string,
  { index, offset }: ChunkPlace,
  work: () => T | Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw addErrorContext(error, placeOfChunk(name, index, offset));
  }
}

const AGAIN = "Download the patch again.";

const truncated = (): ZiPatchError =>
  new ZiPatchError("TruncatedPatch", `The patch stops before its EOF_ chunk. ${AGAIN}`, {});

function checkCrc(tag: string, expected: number, actual: number): void {
  if (expected === actual) return;
  const message = `The ${tag} chunk's CRC32 is ${hex(actual, 8)}, not ${hex(expected, 8)}. ${AGAIN}`;
  throw new ZiPatchError("ChecksumMismatch", message, { tag, expected, actual });
}

/** Yields each chunk once it is read and checked whole, up to and including `EOF_`. */
export async function* readChunks(stream: ByteStream, settings: ReadSettings): AsyncGenerator<ChunkRecord> {
  const { name, crc32, copy, signal, start } = settings;
  const queue = new ByteQueue(stream, signal);
  const take = (length: number): Promise<Uint8Array> =>
    queue.take(length).catch((error) => Promise.reject(ioError("read", name, error)));
  let { index, offset } = start ?? { index: 0, offset: PATCH_MAGIC.length };
  try {
    if (!start && !startsWith(await take(PATCH_MAGIC.length), PATCH_MAGIC)) {
      const message = `${name} is not a ZiPatch file. It may be an error page or an empty download. ${AGAIN}`;
      throw new ZiPatchError("InvalidMagic", message, {});
    }
    const located = (error: unknown): unknown => addErrorContext(error, placeOfChunk(name, index, offset));
    for (let tag = ""; tag !== "EOF_"; index++) {
      const head = queue.takeBuffered(4) ?? (await take(4));
      if (head.length < 4) throw located(truncated());
      const size = viewOf(head).getUint32(0);
      const oversized = size > LIMITS.chunkBytes;
      const wanted = oversized ? 4 : 4 + size + 4;
      const frame = queue.takeBuffered(wanted) ?? (await take(wanted));
      tag = String.fromCharCode(frame[0], frame[1], frame[2], frame[3]);
      let record: ChunkRecord;
      try {
        if (tag === "ETRY") throw unknownTag(tag);
        if (oversized) {
          throw new ZiPatchError("OversizedChunk", `It claims ${size} bytes; the limit is 512 MiB. ${AGAIN}`, { size });
        }
        if (frame.length < 4 + size + 4) throw truncated();
        if (crc32) checkCrc(tag, viewOf(frame).getUint32(4 + size), crc32(frame.subarray(0, 4 + size)));
        const body = copy ? frame.slice(4, 4 + size) : frame.subarray(4, 4 + size);
        const { chunk, payloadOffset } = parseChunk(tag, body, offset + 8);
        record = { index, tag, offset, end: offset + size + 12, payloadOffset, chunk };
      } catch (error) {
        throw located(error);
      }
      offset = record.end;
      yield record;
    }
  } finally {
    await queue.close();
  }
}
