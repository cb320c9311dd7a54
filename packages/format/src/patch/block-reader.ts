import { copyBytes, invalidField, LIMITS, requireInteger, viewOf } from "@zipatch/common";
import { type Codec, inflateChecked } from "../codec/codec.ts";
import { UNIT } from "../game/sqpack.ts";
import type { Block } from "./chunks.ts";
import { tooShort } from "./field-reader.ts";

export const BLOCK_HEADER_BYTES = 16;
export const RETAIL_BLOCK_BYTES = 16_000;
/** The compressed size that marks a block as not compressed. */
export const STORED = 32_000;

/** The room that a block takes in a patch: header, payload and padding. */
export const blockSpan = (payloadLength: number): number =>
  Math.ceil((BLOCK_HEADER_BYTES + payloadLength) / UNIT) * UNIT;

/** The blocks that fill `bytes`. The last needs no padding. */
export function readBlocks(bytes: Uint8Array): Block[] {
  const view = viewOf(bytes);
  const blocks: Block[] = [];
  for (let at = 0; at < bytes.length; ) {
    const start = at + BLOCK_HEADER_BYTES;
    if (start > bytes.length) throw tooShort("block header");
    const headerBytes = view.getUint32(at, true);
    if (headerBytes !== BLOCK_HEADER_BYTES) throw invalidField("block header", `its size is ${headerBytes}, not 16.`);
    const packed = view.getUint32(at + 8, true);
    const size = view.getUint32(at + 12, true);
    const length = packed === STORED ? size : packed;
    if (start + length > bytes.length) throw tooShort("block");
    requireInteger("block size", Math.max(size, length), 0, LIMITS.blockBytes);
    blocks.push({ size, deflated: packed !== STORED, payload: bytes.subarray(start, start + length) });
    at += blockSpan(length);
  }
  return blocks;
}

/** A block that still has this share of its size when deflated is mostly literals, and suits `inflateAll`. */
const DENSE_RATIO = 0.75;

/** Decodes each block into its output, which has just the block's size. */
export function decodeEach(blocks: readonly { block: Block; output: Uint8Array }[], codec: Codec): void {
  const dense: { input: Uint8Array; output: Uint8Array }[] = [];
  for (const { block, output } of blocks) {
    const { size, deflated, payload } = block;
    if (!deflated) copyBytes(payload, output);
    else if (payload.length >= DENSE_RATIO * size) dense.push({ input: payload, output });
    else inflateChecked(codec, payload, output);
  }
  if (dense.length > 1 && codec.inflateAll?.(dense)) return;
  for (const { input, output } of dense) inflateChecked(codec, input, output);
}

/** Decodes blocks one after another into `output`, which has room for all. */
export function decodeBlocks(blocks: readonly Block[], output: Uint8Array, codec: Codec): void {
  let at = 0;
  const placed = blocks.map((block) => {
    at += block.size;
    return { block, output: output.subarray(at - block.size, at) };
  });
  decodeEach(placed, codec);
}
