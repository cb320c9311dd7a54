import { createHash } from "node:crypto";
import { copyBytes, decodeBlocks, readBlocks } from "@zipatch/format/internal";
import { loadInput } from "./load-input.ts";
import { nativeCodec } from "./native-codec.ts";

let scratch = new Uint8Array(0);

/** Inflates one chunk's blocks. Both views are of shared memory. */
export async function inflate({ input, output }: { input: Uint8Array; output: Uint8Array }): Promise<void> {
  if (scratch.length < output.length) scratch = new Uint8Array(output.length);
  decodeBlocks(readBlocks(loadInput(input).subarray(0, input.length)), scratch, nativeCodec);
  copyBytes(scratch.subarray(0, output.length), output);
}

/** The SHA-1 digests of consecutive blocks in shared memory. */
export async function sha1OfBytes({ bytes, blockSize }: { bytes: Uint8Array; blockSize: number }): Promise<string[]> {
  return Array.from({ length: Math.ceil(bytes.length / blockSize) }, (_, block) => {
    return createHash("sha1")
      .update(bytes.subarray(block * blockSize, (block + 1) * blockSize))
      .digest("hex");
  });
}
