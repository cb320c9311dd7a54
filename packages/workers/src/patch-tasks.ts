import { decodeBlocks, readBlocks } from "@zipatch/format/internal";
import { BlockHasher } from "./block-hasher.ts";
import { nativeCodec } from "./native-codec.ts";

/** Inflates one chunk's blocks. Both views are of shared memory. */
export async function inflate({ input, output }: { input: Uint8Array; output: Uint8Array }): Promise<void> {
  decodeBlocks(readBlocks(input), output, nativeCodec);
}

/** The streams that this thread is hashing, by their numbers. */
const hashers = new Map<number, BlockHasher>();

/** Adds a piece in shared memory to a stream's SHA-1s. Without `bytes`, it ends the stream and gives its digests. */
export async function sha1OfPiece(task: { stream: number; blockSize: number; bytes?: Uint8Array }): Promise<string[]> {
  const { stream, blockSize, bytes } = task;
  const hasher = hashers.get(stream) ?? new BlockHasher("sha1", blockSize);
  hashers.delete(stream);
  if (!bytes) return hasher.finish();
  hashers.set(stream, hasher.update(bytes));
  return [];
}
