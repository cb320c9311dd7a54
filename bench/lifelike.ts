import { readFileSync } from "node:fs";
import { deflateRawSync } from "node:zlib";
import { blockSpan, encodeBlock } from "@zipatch/format/internal";
import { Dice } from "../examples/made-up-data.ts";

const ENTRY_HEADER_BYTES = 128;

/** Made as the game makes its archives: real data in entries of a few kilobytes, each deflated in a padded block. */
export function lifelikeArchive(): Buffer {
  const dice = new Dice();
  const real = readFileSync(process.execPath);
  const parts: Uint8Array[] = [];
  for (let at = 0; at < real.length; ) {
    const entry = real.subarray(at, at + 1000 + dice.below(15_000));
    const payload = deflateRawSync(entry);
    const header = Buffer.alloc(ENTRY_HEADER_BYTES);
    for (const [field, value] of [ENTRY_HEADER_BYTES, 2, entry.length, blockSpan(payload.length)].entries()) {
      header.writeUInt32LE(value, 4 * field);
    }
    parts.push(header, encodeBlock({ size: entry.length, deflated: true, payload }));
    at += entry.length;
  }
  return Buffer.concat(parts);
}
