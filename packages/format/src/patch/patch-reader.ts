import { checkArguments } from "@zipatch/common";
import { portableCodec } from "../codec/portable-codec.ts";
import type { ByteStream } from "./byte-queue.ts";
import type { ChunkRecord } from "./chunks.ts";
import { readChunks } from "./read-chunks.ts";

export interface PatchReaderOptions {
  /** What error messages call the patch. */
  name?: string;
  /** On unless `false`. */
  checkCrc?: boolean;
}

/** Reads a patch as a stream of chunks. It holds one chunk at a time, and is iterated once. */
export class PatchReader implements AsyncIterable<ChunkRecord> {
  readonly #records: AsyncGenerator<ChunkRecord>;
  #last: ChunkRecord | undefined;

  constructor(patch: Uint8Array | ByteStream, { name, checkCrc }: PatchReaderOptions = {}) {
    checkArguments({ patch });

    const stream = patch instanceof Uint8Array ? [patch] : patch;
    this.#records = readChunks(stream, {
      name: name ?? "The patch",
      crc32: (checkCrc ?? true) ? portableCodec.crc32 : undefined,
      copy: true,
    });
  }

  /** Whether the `EOF_` chunk has been read. */
  get reachedEnd(): boolean {
    return this.#last?.chunk.type === "end";
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ChunkRecord> {
    for await (const record of this.#records) {
      this.#last = record;
      yield record;
    }
  }
}
