import { closeSync, openSync } from "node:fs";
import { ioError, scratchBuffer, sumOf } from "@zipatch/common";
import { decodeRegion, isBadBytes, isBlank, type Region, RegionTable } from "@zipatch/format/internal";
import { readFully } from "./disk-io.ts";
import { nativeCodec } from "./native-codec.ts";
import { checkDigests } from "./region-digests.ts";
import { inTurn, type Ticket } from "./turns.ts";
import { toWire, type WireError } from "./wire-error.ts";

interface VerifyTask {
  regions: RegionTable;
  /** The files that the regions belong to, in order. */
  files: { path: string; regionCount: number; descriptor?: number; location?: string }[];
  /** The installed bytes of the regions whose file has neither a descriptor nor a location, one after another. */
  input: Uint8Array;
  ticket: Ticket;
}

/** By their rows: the regions that differ, and those that cannot be read. */
interface Verdict {
  bad: number[];
  failures: { index: number; error: WireError }[];
}

const NOTHING = new Uint8Array(0);

const scratch = scratchBuffer();

/** `room` is at least as long as the region. */
function isAsPlanned(region: Region, content: Uint8Array, room: Uint8Array): boolean {
  if (isBlank(region)) {
    const planned = room.subarray(0, region.length);
    decodeRegion("", region, NOTHING, planned, nativeCodec);
    return Buffer.compare(content, planned) === 0;
  }
  try {
    checkDigests("", region, content);
    return true;
  } catch (error) {
    if (isBadBytes(error)) return false;
    throw error;
  }
}

function openToRead(location: string): number {
  try {
    return openSync(location, "r");
  } catch (error) {
    throw ioError("open", location, error);
  }
}

/**
 * Reads the installed bytes of all regions, with one read for each run of neighbours. A region's bytes come out short where
 * the file ends early, and are missing where it cannot be read.
 */
function readInstalled(
  regions: RegionTable,
  { files, input }: VerifyTask,
  into: Uint8Array,
  verdict: Verdict,
): Uint8Array[] {
  const contents: Uint8Array[] = [];
  let [row, inputUsed, filled] = [0, 0, 0];
  for (const { path, regionCount, location, descriptor: given } of files) {
    const descriptor = location === undefined ? given : openToRead(location);
    for (const endRow = row + regionCount; row < endRow; ) {
      const [first, offset] = [row, regions.offset[row]];
      let length = 0;
      do length += regions.length[row++];
      while (row < endRow && regions.offset[row] === offset + length);
      try {
        const room = into.subarray(filled, filled + length);
        const bytes =
          descriptor === undefined
            ? input.subarray(inputUsed, inputUsed + length)
            : room.subarray(0, readFully(descriptor, offset, room));
        for (let each = first; each < row; each++) {
          contents[each] = bytes.subarray(
            regions.offset[each] - offset,
            regions.offset[each] - offset + regions.length[each],
          );
        }
      } catch (error) {
        verdict.failures.push({ index: first, error: toWire(ioError("read", path, error)) });
      }
      if (descriptor === undefined) inputUsed += length;
      else filled += length;
    }
    if (descriptor !== undefined && descriptor !== given) closeSync(descriptor);
  }
  return contents;
}

/** Compares installed bytes with regions. It reads in its turn, and hashes from memory while the next task reads. */
export async function verify(task: VerifyTask): Promise<Verdict> {
  const regions = RegionTable.revive(task.regions);
  const longest = regions.length.reduce((most, length) => Math.max(most, length), 0);
  const room = scratch(longest + sumOf(regions.length, (length) => length));
  const verdict: Verdict = { bad: [], failures: [] };
  const contents = inTurn(task.ticket, () => readInstalled(regions, task, room.subarray(longest), verdict));
  contents.forEach((content, row) => {
    const region = regions.get(row);
    if (content.length < region.length || !isAsPlanned(region, content, room)) verdict.bad.push(row);
  });
  return verdict;
}
