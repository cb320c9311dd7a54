import { closeSync, fstatSync, openSync } from "node:fs";
import { scratchBuffer, withIo } from "@zipatch/common";
import {
  type ChunkRecord,
  type Extent,
  endOf,
  outlineChunks,
  type PatchSteps,
  RegionTable,
  readSteps,
} from "@zipatch/format/internal";
import { BlockHasher } from "./block-hasher.ts";
import { readFully } from "./disk-io.ts";
import { nativeCodec } from "./native-codec.ts";

const HASH_READ_BYTES = 2 ** 18;
const CHUNK_LENGTH_BYTES = 4;
const SMALL_CHUNK_BYTES = 2 ** 10;
const SMALL_CHUNKS_READ_BYTES = 2 ** 14;

function withFile<T>(path: string, work: (descriptor: number) => T | Promise<T>): Promise<T> {
  return withIo("read", path, async () => {
    const descriptor = openSync(path, "r");
    try {
      return await work(descriptor);
    } finally {
      closeSync(descriptor);
    }
  });
}

/** What the reader returns is valid until its next call. */
function readerOf(descriptor: number): (offset: number, length: number) => Uint8Array {
  const scratch = scratchBuffer();
  return (offset, length) => {
    const buffer = scratch(length);
    return buffer.subarray(0, readFully(descriptor, offset, buffer));
  };
}

/** Tells an open file from every other. */
export async function identify(descriptor: number): Promise<string> {
  const { dev, ino } = fstatSync(descriptor, { bigint: true });
  return `${dev} ${ino}`;
}

/** The digests of the consecutive blocks that make up an extent of a file. */
export function hashFile(task: {
  algorithm: "sha1" | "sha256";
  path: string;
  extent: Extent;
  blockSize: number;
}): Promise<string[]> {
  const { algorithm, path, extent, blockSize } = task;
  const buffer = new Uint8Array(Math.min(HASH_READ_BYTES, extent.length));
  return withFile(path, (descriptor) => {
    const hasher = new BlockHasher(algorithm, blockSize);
    for (let at = extent.offset; at < endOf(extent); at += buffer.length) {
      hasher.update(buffer.subarray(0, readFully(descriptor, at, buffer.subarray(0, endOf(extent) - at))));
    }
    return hasher.finish();
  });
}

/** Reads a patch file into steps. `kibRead` is a counter in shared memory, for progress. */
export function scan(task: {
  path: string;
  name: string;
  kibRead: Uint32Array;
}): Promise<PatchSteps & { writes: RegionTable }> {
  return withFile(task.path, async (descriptor) => {
    const { size } = fstatSync(descriptor);
    const readAt = readerOf(descriptor);
    let position = 0;
    // A read ends with its chunk and the length of the next, so little is copied and the CRC finds it in the cache.
    const next = (wanted = 0): IteratorResult<Uint8Array> => {
      const length = Math.min(
        wanted < SMALL_CHUNK_BYTES ? SMALL_CHUNKS_READ_BYTES : wanted + CHUNK_LENGTH_BYTES,
        size - position,
      );
      const value = readAt(position, length);
      position += value.length;
      task.kibRead[0] = position / 1024;
      return value.length > 0 ? { value } : { done: true, value: undefined };
    };
    const writes = new RegionTable();
    const read = await readSteps(task.name, { [Symbol.iterator]: () => ({ next }) }, writes, nativeCodec);
    writes.trim();
    return { ...read, writes };
  });
}

/** A patch file's chunks without their payloads. */
export function* outlineFile(path: string): Generator<ChunkRecord> {
  const descriptor = openSync(path, "r");
  try {
    yield* outlineChunks(readerOf(descriptor));
  } finally {
    closeSync(descriptor);
  }
}
