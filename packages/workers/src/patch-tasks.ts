import { createHash } from "node:crypto";
import { decodeBlocks, readBlocks } from "@zipatch/format/internal";
import { nativeCodec } from "./native-codec.ts";

/** Inflates one chunk's blocks. Both views are of shared memory. */
export async function inflate({ input, output }: { input: Uint8Array; output: Uint8Array }): Promise<void> {
  decodeBlocks(readBlocks(input), output, nativeCodec);
}

/** The SHA-1 digests of consecutive blocks in shared memory. */
export async function sha1OfBytes({ bytes, blockSize }: { bytes: Uint8Array; blockSize: number }): Promise<string[]> {
  return Array.from({ length: Math.ceil(bytes.length / blockSize) }, (_, block) => {
    return createHash("sha1")
      .update(bytes.subarray(block * blockSize, (block + 1) * blockSize))
      .digest("hex");
  });
}
