import { UNIT } from "../game/sqpack.ts";
import { BLOCK_HEADER_BYTES, blockSpan } from "../patch/block-reader.ts";
import type { Block } from "../patch/chunks.ts";
import type { WriteEffect } from "../patch/effects.ts";
import type { Region } from "./region.ts";

/** The most that one region covers, unless a single block is larger. */
const SEGMENT_BYTES = 2 ** 18;

/** A piece of one write, as a region, with the patch bytes behind it. Its patch number is filled in later. */
interface WriteSegment {
  region: Region;
  sourceBytes?: Uint8Array;
}

function* segmentsOfBlocks(blocks: Block[], offset: number, sourceOffset: number): Generator<WriteSegment> {
  for (let next = 0; next < blocks.length; ) {
    const first = blocks[next];
    let length = 0;
    let span = 0;
    let sourceLength = 0;
    for (; next < blocks.length; next++) {
      const { size, payload } = blocks[next];
      if (span > 0 && (length + size > SEGMENT_BYTES || span + payload.length > 2 * SEGMENT_BYTES)) break;
      length += size;
      sourceLength = span + BLOCK_HEADER_BYTES + payload.length;
      span += blockSpan(payload.length);
    }
    const source = { kind: "blocks", offset: sourceOffset, length: sourceLength, skip: 0 } as const;
    // Payloads are views of their chunk, so the segment's bytes start one header before the first payload.
    const sourceBytes = new Uint8Array(
      first.payload.buffer,
      first.payload.byteOffset - BLOCK_HEADER_BYTES,
      sourceLength,
    );
    if (length > 0) yield { region: { offset, length, patch: 0, source }, sourceBytes };
    offset += length;
    sourceOffset += span;
  }
}

/**
 * Cuts a write into segments. Their bounds depend only on the chunk, so extending a plan gives what a full build gives.
 */
export function* segmentsOf(effect: WriteEffect): Generator<WriteSegment> {
  const { offset, length } = effect;
  if (effect.kind === "blocks") {
    yield* segmentsOfBlocks(effect.blocks, offset, effect.sourceOffset);
  } else if (effect.kind === "data") {
    for (let at = 0; at < length; at += SEGMENT_BYTES) {
      const sourceBytes = effect.data.subarray(at, at + SEGMENT_BYTES);
      const source = { kind: "raw", offset: effect.sourceOffset + at } as const;
      yield { region: { offset: offset + at, length: sourceBytes.length, patch: 0, source }, sourceBytes };
    }
  } else if (effect.kind === "zeros") {
    yield { region: { offset, length, patch: 0, source: { kind: "zeros" } } };
  } else {
    yield { region: { offset, length, patch: 0, source: { kind: "emptyBlock", units: length / UNIT, skip: 0 } } };
  }
}
