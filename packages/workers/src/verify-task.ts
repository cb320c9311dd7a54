import { closeSync, openSync } from "node:fs";
import { ioError, withIo } from "@zipatch/common";
import { decodeRegion, isBadBytes, isBlank, type Region, RegionTable } from "@zipatch/format/internal";
import { readFully } from "./disk-io.ts";
import { nativeCodec } from "./native-codec.ts";
import { checkDigests, withScratch } from "./region-tools.ts";
import { toWire, type WireError } from "./wire-error.ts";

interface VerifyTask {
  regions: RegionTable;
  /** The files that the regions belong to, in order. */
  files: { path: string; regionCount: number; descriptor?: number; location?: string }[];
  /** The installed bytes of the regions whose file has neither a descriptor nor a location, one after another. */
  input: Uint8Array;
}

/** By their rows: the regions that differ, and those that cannot be read. */
interface Verdict {
  bad: number[];
  failures: { index: number; error: WireError }[];
}

const NOTHING = new Uint8Array(0);

/** `room` is as long as the region. */
function isAsPlanned(path: string, region: Region, content: Uint8Array, room: Uint8Array): boolean {
  if (isBlank(region)) {
    decodeRegion(path, region, NOTHING, room, nativeCodec);
    return Buffer.compare(content, room) === 0;
  }
  try {
    checkDigests(path, region, content);
    return true;
  } catch (error) {
    if (isBadBytes(error)) return false;
    throw error;
  }
}

/** Compares installed bytes with regions. */
export function verify({ regions: columns, files, input }: VerifyTask): Promise<Verdict> {
  const regions = RegionTable.revive(columns);
  const longest = regions.length.reduce((most, length) => Math.max(most, length), 0);
  return withScratch(2 * longest, async (scratch) => {
    const verdict: Verdict = { bad: [], failures: [] };
    let row = 0;
    let inputUsed = 0;
    const installedBytesOf = ({ offset, length }: Region, descriptor: number | undefined): Uint8Array => {
      if (descriptor !== undefined) {
        return scratch.subarray(0, readFully(descriptor, offset, scratch.subarray(0, length)));
      }
      inputUsed += length;
      return input.subarray(inputUsed - length, inputUsed);
    };
    for (const { path, regionCount, location, descriptor: given } of files) {
      const descriptor = location === undefined ? given : await withIo("open", location, () => openSync(location, "r"));
      for (const endRow = row + regionCount; row < endRow; row++) {
        const region = regions.get(row);
        try {
          const content = installedBytesOf(region, descriptor);
          const room = scratch.subarray(longest, longest + region.length);
          if (content.length < region.length || !isAsPlanned(path, region, content, room)) verdict.bad.push(row);
        } catch (error) {
          verdict.failures.push({ index: row, error: toWire(ioError("read", path, error)) });
        }
      }
      if (location !== undefined && descriptor !== undefined) closeSync(descriptor);
    }
    return verdict;
  });
}
