// The CRC32 of two pieces together follows from the CRC32 of each. So a plan gives the CRC32 of a whole file, or of any
// of its regions in a row, with no patch byte read.

import type { CooperativeTask } from "@zipatch/common";
import type { Codec } from "../codec/codec.ts";
import { decodeRegion } from "./decode-region.ts";
import type { Target } from "./plan.ts";
import { isBlank, type Region, splitBlank } from "./region.ts";
import { contentOf } from "./target-content.ts";

const POLYNOMIAL = 0xedb88320;
/** The polynomial 1, since a CRC32 has its lowest power in its highest bit. */
const ONE = 2 ** 31;

function multiply(a: number, b: number): number {
  let product = 0;
  for (let bits = a, term = b; bits !== 0; bits <<= 1, term = (term >>> 1) ^ (term & 1 ? POLYNOMIAL : 0)) {
    if (bits & ONE) product ^= term;
  }
  return product >>> 0;
}

/** The CRC32 of a piece with the CRC32 `first`, followed by one of `length` bytes with the CRC32 `second`. */
export function combineCrc32(first: number, second: number, length: number): number {
  let shifted = first;
  // Each byte that follows multiplies the first CRC by x to the 8th.
  for (let left = length, power = ONE >>> 8; left > 0; left = Math.floor(left / 2), power = multiply(power, power)) {
    if (left % 2 === 1) shifted = multiply(power, shifted);
  }
  return (shifted ^ second) >>> 0;
}

export function crc32OfRegion(region: Region, codec: Codec): number {
  if (!isBlank(region)) return region.crc32 ?? 0;
  let crc = 0;
  for (const piece of splitBlank(region)) {
    const content = new Uint8Array(piece.length);
    decodeRegion("", piece, content, content, codec);
    crc = combineCrc32(crc, codec.crc32(content), piece.length);
  }
  return crc;
}

/** The CRC32 of those regions of a whole file that `includes` takes, one after another, with the zeros between regions. */
export function* crc32OfTargetInSteps(
  target: Target,
  codec: Codec,
  includes = (_: Region): boolean => true,
): CooperativeTask<number> {
  let crc = 0;
  for (const { region, index } of contentOf(target)) {
    if (index === undefined || includes(region)) crc = combineCrc32(crc, crc32OfRegion(region, codec), region.length);
    yield;
  }
  return crc;
}
