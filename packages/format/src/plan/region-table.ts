// A plan for the base game has over half a million regions. As objects they would take hundreds of megabytes, so they
// are kept in typed arrays, one for each field. `get` makes an object for one row when it is needed.
import { type CooperativeTask, LIMITS, requireInteger, sortInSteps } from "@zipatch/common";
import { type Region, type RegionSource, sourceExtent } from "./region.ts";

/** In the order of their numbers in a plan file. */
export const SOURCE_KINDS = ["raw", "blocks", "deflate", "zeros", "emptyBlock", "unavailable"] as const;
export const RAW = SOURCE_KINDS.indexOf("raw");
const DEFLATE = SOURCE_KINDS.indexOf("deflate");
export const EMPTY_BLOCK = SOURCE_KINDS.indexOf("emptyBlock");
export const UNAVAILABLE = SOURCE_KINDS.indexOf("unavailable");
/** A region's `flags` are the number of its source kind, and these bits. */
export const KIND_MASK = 7;
export const HAS_CRC32 = 8;
export const HAS_SHA256 = 16;
export const SHA256_BYTES = 32;

type Column = Uint8Array | Uint16Array | Uint32Array | Float64Array;

function resized<T extends Column>(column: T, length: number): T {
  const copy = new (column.constructor as new (length: number) => T)(length);
  copy.set(column.subarray(0, length));
  return copy;
}

/** Regions in columns of typed arrays, 39 bytes a row. Rows are numbered from 0. */
export class RegionTable {
  count = 0;
  flags = new Uint8Array(0);
  patch = new Uint16Array(0);
  offset = new Float64Array(0);
  length = new Float64Array(0);
  /** For an empty block, its units. */
  sourceOffset = new Float64Array(0);
  sourceLength = new Uint32Array(0);
  skip = new Uint32Array(0);
  crc32 = new Uint32Array(0);
  /** The digests of the regions that have one, and for each row the number of its own. */
  sha256: Uint8Array = new Uint8Array(0);
  sha256Number = new Uint32Array(0);
  sha256Count = 0;

  constructor(capacity = 0) {
    requireInteger("number of regions", capacity, 0, LIMITS.regions);
    this.#reserve(capacity);
  }

  /** Gives a table that has come from another thread its methods back. */
  static revive(columns: RegionTable): RegionTable {
    return Object.assign(new RegionTable(), columns);
  }

  /** All its memory, for moving it to another thread without a copy. */
  get buffers(): ArrayBuffer[] {
    return Object.values(this).flatMap((column) => (ArrayBuffer.isView(column) ? [column.buffer as ArrayBuffer] : []));
  }

  /** Gives up the room for further rows. */
  trim(): void {
    this.#reserve(this.count);
  }

  /** Returns the new row's number. */
  push(region: Region): number {
    if (this.count === this.flags.length) {
      requireInteger("number of regions", this.count + 1, 0, LIMITS.regions);
      this.#reserve(Math.min(LIMITS.regions, Math.max(16, this.count * 2)));
    }
    this.set(this.count, region);
    return this.count++;
  }

  set(row: number, region: Region): void {
    const { source, crc32, sha256 } = region;
    const extent = sourceExtent(region);
    this.flags[row] = SOURCE_KINDS.indexOf(source.kind) | (crc32 === undefined ? 0 : HAS_CRC32);
    this.patch[row] = region.patch;
    this.offset[row] = region.offset;
    this.length[row] = region.length;
    this.sourceOffset[row] = source.kind === "emptyBlock" ? source.units : (extent?.offset ?? 0);
    this.sourceLength[row] = extent?.length ?? 0;
    this.skip[row] = "skip" in source ? source.skip : 0;
    this.crc32[row] = crc32 ?? 0;
    if (sha256) this.#addSha256(row, sha256);
  }

  /** Takes the digests of all flagged rows, in order, without a copy. They are most of a signed plan. */
  adoptSha256(digests: Uint8Array): void {
    this.sha256 = digests;
    this.sha256Number = new Uint32Array(digests.length > 0 ? this.flags.length : 0);
    for (let row = 0; row < this.sha256Number.length; row++) {
      if (this.flags[row] & HAS_SHA256) this.sha256Number[row] = this.sha256Count++;
    }
  }

  /** A view, for a row that has one. */
  sha256Of(row: number): Uint8Array {
    const start = this.sha256Number[row] * SHA256_BYTES;
    return this.sha256.subarray(start, start + SHA256_BYTES);
  }

  #addSha256(row: number, digest: Uint8Array): void {
    const start = this.sha256Count * SHA256_BYTES;
    if (start === this.sha256.length) {
      this.sha256 = resized(this.sha256, Math.max(2 * start, this.flags.length * SHA256_BYTES));
    }
    if (this.sha256Number.length < this.flags.length) this.sha256Number = resized(this.sha256Number, this.flags.length);
    this.sha256.set(digest, start);
    this.sha256Number[row] = this.sha256Count++;
    this.flags[row] |= HAS_SHA256;
  }

  get(row: number): Region {
    const region = this.withoutSha256(row);
    if (this.flags[row] & HAS_SHA256) region.sha256 = this.sha256Of(row).slice();
    return region;
  }

  /** Like `get`, but without the SHA-256. Copying that costs more than all the rest of a region. */
  withoutSha256(row: number): Region {
    const source = this.#sourceOf(row);
    const region: Region = { offset: this.offset[row], length: this.length[row], patch: this.patch[row], source };
    if (this.flags[row] & HAS_CRC32) region.crc32 = this.crc32[row];
    return region;
  }

  endOf(row: number): number {
    return this.offset[row] + this.length[row];
  }

  /** Whether the row's bytes come from a patch. */
  hasSource(row: number): boolean {
    return (this.flags[row] & KIND_MASK) <= DEFLATE;
  }

  /** Sorts rows so that each patch is read once, front to back. */
  sortBySourceInSteps(rows: Uint32Array): CooperativeTask<Uint32Array> {
    const { patch, sourceOffset } = this;
    return sortInSteps(rows, (a, b) => patch[a] - patch[b] || sourceOffset[a] - sourceOffset[b] || a - b);
  }

  #sourceOf(row: number): RegionSource {
    const kind = SOURCE_KINDS[this.flags[row] & KIND_MASK];
    switch (kind) {
      case "raw":
        return { kind, offset: this.sourceOffset[row] };
      case "blocks":
      case "deflate":
        return { kind, offset: this.sourceOffset[row], length: this.sourceLength[row], skip: this.skip[row] };
      case "emptyBlock":
        return { kind, units: this.sourceOffset[row], skip: this.skip[row] };
      default:
        return { kind };
    }
  }

  #reserve(capacity: number): void {
    this.flags = resized(this.flags, capacity);
    this.patch = resized(this.patch, capacity);
    this.offset = resized(this.offset, capacity);
    this.length = resized(this.length, capacity);
    this.sourceOffset = resized(this.sourceOffset, capacity);
    this.sourceLength = resized(this.sourceLength, capacity);
    this.skip = resized(this.skip, capacity);
    this.crc32 = resized(this.crc32, capacity);
  }
}
