import { messageOf, ZiPatchError } from "@zipatch/common";

/** The two hot operations. There is a portable implementation and one on `node:zlib`. */
export interface Codec {
  crc32(bytes: Uint8Array): number;
  /**
   * Inflates the raw DEFLATE stream at the start of `input` and returns its size.
   * Throws if the stream is broken, has no end, or does not fit in `output`.
   */
  inflate(input: Uint8Array, output: Uint8Array): number;
  /**
   * A faster way to inflate several streams that barely compress. It returns whether each filled its output exactly. If
   * not, `inflate` is tried, and decides whether a stream is broken.
   */
  inflateAll?(streams: readonly { input: Uint8Array; output: Uint8Array }[]): boolean;
}

/** What a caller on Node lends of `node:zlib` for reading a plan. The portable code takes long to warm up. */
export interface NativeZlib {
  crc32(bytes: Uint8Array, before: number): number;
  inflateRawSync(deflated: Uint8Array, options: { maxOutputLength: number }): Uint8Array;
}

export const OUTPUT_TOO_SMALL = "it holds more than its size";

/** Inflates at least `least` bytes into `output`, or throws `Decompress`. */
export function inflateChecked(codec: Codec, input: Uint8Array, output: Uint8Array, least = output.length): number {
  let size: number;
  try {
    size = codec.inflate(input, output);
  } catch (cause) {
    throw new ZiPatchError("Decompress", `A block does not inflate: ${messageOf(cause)}.`, {}, { cause });
  }
  if (size < least) throw new ZiPatchError("Decompress", `A block inflates to ${size} bytes, not ${least}.`, {});
  return size;
}
