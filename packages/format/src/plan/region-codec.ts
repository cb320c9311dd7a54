import { type CooperativeTask, forEachBelow, invalidField, LIMITS, requireInteger, viewOf } from "@zipatch/common";
import type { NativeZlib } from "../codec/codec.ts";
import { ColumnReader, ColumnWriter } from "./columns.ts";
import type { Target } from "./plan.ts";
import {
  EMPTY_BLOCK,
  HAS_CRC32,
  HAS_SHA256,
  KIND_MASK,
  RAW,
  RegionTable,
  SHA256_BYTES,
  SOURCE_KINDS,
} from "./region-table.ts";

const COLUMNS = ["flags", "patch", "gap", "length", "sourceGap", "sourceLength", "skip", "units"] as const;

type Columns<T> = Record<(typeof COLUMNS)[number], T>;

function countFlagged({ flags, count }: RegionTable, flag: number): number {
  let flagged = 0;
  for (let row = 0; row < count; row++) if (flags[row] & flag) flagged++;
  return flagged;
}

/** Offsets are stored as distances from what came before, which are nearly all alike and deflate well. */
export function* encodeRegionsInSteps(
  table: RegionTable,
  targets: readonly Target[],
): CooperativeTask<Record<string, unknown>> {
  const out = Object.fromEntries(COLUMNS.map((name) => [name, new ColumnWriter()])) as Columns<ColumnWriter>;
  const crc32 = new Uint8Array(4 * countFlagged(table, HAS_CRC32));
  const sha256 = new Uint8Array(SHA256_BYTES * countFlagged(table, HAS_SHA256));
  const crcView = viewOf(crc32);
  const sourceEnds = new Float64Array(LIMITS.patches);
  let crcCount = 0;
  let shaCount = 0;
  const encodeRow = (row: number, endBefore: number): void => {
    const flags = table.flags[row];
    const patch = table.patch[row];
    const kind = flags & KIND_MASK;
    out.flags.add(flags);
    out.patch.add(patch);
    out.gap.add(table.offset[row] - endBefore);
    out.length.add(table.length[row]);
    if (table.hasSource(row)) {
      out.sourceGap.addSigned(table.sourceOffset[row] - sourceEnds[patch]);
      sourceEnds[patch] = table.sourceOffset[row] + table.sourceLength[row];
      if (kind !== RAW) out.sourceLength.add(table.sourceLength[row]);
      if (kind !== RAW) out.skip.add(table.skip[row]);
    } else if (kind === EMPTY_BLOCK) {
      out.units.add(table.sourceOffset[row]);
      out.skip.add(table.skip[row]);
    }
    if (flags & HAS_CRC32) crcView.setUint32(4 * crcCount++, table.crc32[row], true);
    if (flags & HAS_SHA256) sha256.set(table.sha256Of(row), SHA256_BYTES * shaCount++);
  };
  for (const { regions } of targets) {
    yield* forEachBelow(regions.length, (index) => {
      const row = regions.firstRow + index;
      encodeRow(row, index === 0 ? 0 : table.endOf(row - 1));
    });
  }
  const deflated: Record<string, Uint8Array> = {};
  for (const name of COLUMNS) deflated[name] = yield* out[name].deflateInSteps();
  return { ...deflated, crc32, sha256 };
}

/** `regionCounts` has the number of regions of each target. `checkPlanInSteps` judges the values. */
export function* decodeRegionsInSteps(
  columns: Record<string, unknown>,
  regionCounts: number[],
  zlib?: NativeZlib,
): CooperativeTask<RegionTable> {
  const count = regionCounts.reduce((sum, each) => sum + each, 0);
  requireInteger("number of regions", count, 0, LIMITS.regions);
  const from = {} as Columns<ColumnReader>;
  for (const name of COLUMNS) from[name] = yield* ColumnReader.openInSteps(name, columns[name], count, zlib);
  requireInteger("length of column flags", from.flags.byteLength, count, count);
  const table = new RegionTable(count);
  const sourceEnds = new Float64Array(LIMITS.patches);
  const decodeRow = (indexInTarget: number): void => {
    const row = table.count++;
    const flags = from.flags.next(KIND_MASK | HAS_CRC32 | HAS_SHA256);
    const patch = from.patch.next(LIMITS.patches - 1);
    const kind = flags & KIND_MASK;
    requireInteger("source kind", kind, 0, SOURCE_KINDS.length - 1);
    table.flags[row] = flags;
    table.patch[row] = patch;
    table.offset[row] = (indexInTarget === 0 ? 0 : table.endOf(row - 1)) + from.gap.next();
    table.length[row] = from.length.next();
    if (table.hasSource(row)) {
      table.sourceOffset[row] = sourceEnds[patch] + from.sourceGap.nextSigned();
      table.sourceLength[row] = kind === RAW ? table.length[row] : from.sourceLength.next(LIMITS.regionBytes);
      if (kind !== RAW) table.skip[row] = from.skip.next(LIMITS.regionBytes);
      sourceEnds[patch] = table.sourceOffset[row] + table.sourceLength[row];
    } else if (kind === EMPTY_BLOCK) {
      table.sourceOffset[row] = from.units.next();
      table.skip[row] = from.skip.next(LIMITS.regionBytes);
    }
  };
  for (const regionCount of regionCounts) yield* forEachBelow(regionCount, decodeRow);
  for (const name of COLUMNS) from[name].finish();
  fillDigests(table, columns);
  return table;
}

function fillDigests(table: RegionTable, columns: Record<string, unknown>): void {
  const digests = (name: string, length: number): Uint8Array => {
    const column = columns[name];
    if (column instanceof Uint8Array && column.length === length) return column;
    throw invalidField(`column ${name}`, `it is not ${length} bytes.`);
  };
  const crc32 = viewOf(digests("crc32", 4 * countFlagged(table, HAS_CRC32)));
  const { buffer, byteOffset, length } = digests("sha256", SHA256_BYTES * countFlagged(table, HAS_SHA256));
  // A plain view, because a Node Buffer's `slice` does not copy.
  table.adoptSha256(new Uint8Array(buffer, byteOffset, length));
  for (let row = 0, crcCount = 0; row < table.count; row++) {
    if (table.flags[row] & HAS_CRC32) table.crc32[row] = crc32.getUint32(4 * crcCount++, true);
  }
}
