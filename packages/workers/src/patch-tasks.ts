import { decodeBlocks, readBlocks } from "@zipatch/format/internal";
import { BlockHasher } from "./block-hasher.ts";
import { nativeCodec } from "./native-codec.ts";

/** Inflates one chunk's blocks. Both views are of shared memory. */
export async function inflate({ input, output }: { input: Uint8Array; output: Uint8Array }): Promise<void> {
  decodeBlocks(readBlocks(input), output, nativeCodec);
}

/** The SHA-1 digests of consecutive blocks in shared memory. */
export async function sha1OfBytes({
  pieces,
  blockSize,
}: {
  pieces: Uint8Array[];
  blockSize: number;
}): Promise<string[]> {
  return pieces.reduce((hasher, piece) => hasher.update(piece), new BlockHasher("sha1", blockSize)).finish();
}
