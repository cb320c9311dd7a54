import { copyBytes, hasCode, hex, LIMITS, messageOf, scratchBuffer, sumOf, toHex, ZiPatchError } from "@zipatch/common";
import { type Codec, inflateChecked } from "../codec/codec.ts";
import { emptyBlockHead } from "../game/sqpack.ts";
import { BLOCK_HEADER_BYTES, blockSpan, decodeBlocks, readBlocks } from "../patch/block-reader.ts";
import type { Block } from "../patch/chunks.ts";
import type { Extent, Region, RegionSource } from "./region.ts";

type BlocksSource = Extract<RegionSource, { kind: "blocks" }>;

/** Room for blocks of which a region wants only a part. */
const scratch = scratchBuffer();

/** Finds the blocks that hold `length` bytes of content, and narrows the source to just those. */
export function blocksNeeded(
  source: BlocksSource,
  length: number,
  input: Uint8Array,
): { blocks: Block[]; source: BlocksSource } {
  const blocks: Block[] = [];
  const narrowed = { ...source };
  let sourceAt = source.offset;
  let contentAt = 0;
  for (const block of readFetchedBlocks(input)) {
    if (contentAt + block.size > source.skip && contentAt < source.skip + length) {
      if (blocks.push(block) === 1) Object.assign(narrowed, { offset: sourceAt, skip: source.skip - contentAt });
      narrowed.length = sourceAt + BLOCK_HEADER_BYTES + block.payload.length - narrowed.offset;
    }
    sourceAt += blockSpan(block.payload.length);
    contentAt += block.size;
  }
  if (contentAt < source.skip + length) throw new ZiPatchError("Decompress", "The blocks hold too few bytes.", {});
  return { blocks, source: narrowed };
}

/** A region's blocks, each with the range of the region's content that it gives after `skip` bytes of its own. A region of another kind has none. */
export function blocksOfRegion(
  { source, length }: Region,
  input: Uint8Array,
): (Extent & { block: Block; skip: number })[] {
  if (source.kind !== "blocks") return [];
  const needed = blocksNeeded(source, length, input);
  let next = -needed.source.skip;
  return needed.blocks.map((block) => {
    const offset = Math.max(0, next);
    const skip = offset - next;
    next += block.size;
    return { block, skip, offset, length: Math.min(length, next) - offset };
  });
}

function readFetchedBlocks(input: Uint8Array): Block[] {
  try {
    return readBlocks(input);
  } catch (cause) {
    throw new ZiPatchError("Decompress", `The bytes are not blocks (${messageOf(cause)})`, {}, { cause });
  }
}

function decodeBlocksSource(segment: BlocksSource, input: Uint8Array, output: Uint8Array, codec: Codec): void {
  const { blocks, source } = blocksNeeded(segment, output.length, input);
  const size = sumOf(blocks, (block) => block.size);
  const whole = size === output.length ? output : scratch(size);
  decodeBlocks(blocks, whole, codec);
  if (whole !== output) output.set(whole.subarray(source.skip, source.skip + output.length));
}

/** Fills `output`, which is as long as the region. `input` is the region's `sourceExtent`. */
export function decodeRegion(path: string, region: Region, input: Uint8Array, output: Uint8Array, codec: Codec): void {
  const { source } = region;
  if (source.kind === "raw") {
    copyBytes(input, output);
  } else if (source.kind === "blocks") {
    decodeBlocksSource(source, input, output, codec);
  } else if (source.kind === "deflate") {
    const whole = scratch(LIMITS.blockBytes);
    inflateChecked(codec, input, whole, source.skip + output.length);
    output.set(whole.subarray(source.skip, source.skip + output.length));
  } else if (source.kind === "unavailable") {
    throw sourceUnavailable(path, region);
  } else {
    output.fill(0);
    if (source.kind === "emptyBlock") {
      output.set(emptyBlockHead(source.units).subarray(source.skip, source.skip + output.length));
    }
  }
}

export function sourceUnavailable(path: string, { offset: targetOffset, length }: Region): ZiPatchError {
  const message = `The plan has no source for ${length} bytes at ${targetOffset} of ${path}. Use a plan of the whole chain.`;
  return new ZiPatchError("IndexSourceUnavailable", message, { path, targetOffset, length });
}

function checkCrc32(path: string, region: Region, content: Uint8Array, codec: Codec): void {
  if (region.crc32 === undefined) return;
  const expected = region.crc32;
  const actual = codec.crc32(content);
  if (expected === actual) return;
  const message = `The CRC32 is ${hex(actual, 8)}, and the plan expects ${hex(expected, 8)}.`;
  throw new ZiPatchError("Crc32Mismatch", message, { path, targetOffset: region.offset, expected, actual });
}

/**
 * Throws unless the content has the region's digests. `sha256` is the content's own, and is needed if the region has
 * one. When it matches, the CRC32 is not computed.
 */
export function checkRegion(
  path: string,
  region: Region,
  content: Uint8Array,
  codec: Codec,
  sha256?: Uint8Array,
): void {
  const wanted = region.sha256;
  if (wanted && sha256?.every((byte, index) => byte === wanted[index])) return;
  // Random damage breaks the CRC32 too. Only bytes that were forged to match it are reported as tampered with.
  checkCrc32(path, region, content, codec);
  if (!wanted) return;
  const fields = {
    path,
    targetOffset: region.offset,
    expected: toHex(wanted),
    actual: toHex(sha256 ?? new Uint8Array()),
  };
  throw new ZiPatchError("Sha256Mismatch", "The SHA-256 is not the plan's, so the bytes were tampered with.", fields);
}

/** Whether an error blames the bytes that were fetched, so that fetching them again may help. */
export function isBadBytes(error: unknown): error is ZiPatchError {
  return hasCode(error, "Decompress") || hasCode(error, "Crc32Mismatch") || hasCode(error, "Sha256Mismatch");
}
