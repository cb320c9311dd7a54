import { checkArguments, concat, LIMITS, requireInteger } from "@zipatch/common";
import { deflateRaw } from "pako";
import { UNIT } from "../game/sqpack.ts";
import { BLOCK_HEADER_BYTES, blockSpan, RETAIL_BLOCK_BYTES, STORED } from "./block-reader.ts";
import type { Block } from "./chunks.ts";

const PADDING = new Uint8Array(UNIT);

/** The deflated form where it is smaller, else the bytes as they are. */
export function smallerBlock(plain: Uint8Array, deflated: Uint8Array): Block {
  const pays = deflated.length < plain.length;
  return { size: plain.length, deflated: pays, payload: pays ? deflated : plain };
}

export function splitForBlocks(content: Uint8Array): Uint8Array[] {
  return Array.from({ length: Math.ceil(content.length / RETAIL_BLOCK_BYTES) }, (_, index) =>
    content.subarray(index * RETAIL_BLOCK_BYTES, (index + 1) * RETAIL_BLOCK_BYTES),
  );
}

/** Cuts a file's content into AddFile blocks of the retail size, deflated where that makes them smaller. */
export function toBlocks(content: Uint8Array): Block[] {
  checkArguments({ content });
  return splitForBlocks(content).map((plain) => smallerBlock(plain, deflateRaw(plain)));
}

/** A block as its header, its payload and its padding. The payload is not copied. */
export function partsOfBlock(block: Block): Uint8Array[] {
  requireInteger("block size", block.size, 0, LIMITS.blockBytes);
  if (!block.deflated) requireInteger("length of a stored block", block.payload.length, block.size, block.size);
  // One length is the mark of a stored block. A stream of just that length is declared a byte longer, which readers
  // ignore.
  const length = block.payload.length + (block.deflated && block.payload.length === STORED ? 1 : 0);
  const fields = [BLOCK_HEADER_BYTES, 0, block.deflated ? length : STORED, block.size];
  // A `DataView` would give each of these small arrays a buffer of its own.
  const header = new Uint8Array(BLOCK_HEADER_BYTES);
  for (let at = 0; at < header.length; at++) header[at] = fields[at >> 2] >>> (8 * (at & 3));
  return [header, block.payload, PADDING.subarray(0, blockSpan(length) - BLOCK_HEADER_BYTES - block.payload.length)];
}

export const encodeBlock = (block: Block): Uint8Array => concat(partsOfBlock(block));
