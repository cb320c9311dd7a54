import { EMPTY_BLOCK_HEAD_BYTES } from "../game/sqpack.ts";

/** Where a region's bytes come from. `offset` and `length` are in the region's patch. */
export type RegionSource =
  /** As many bytes as the region has, as they are. */
  | { kind: "raw"; offset: number }
  /** AddFile blocks with their headers. The region starts `skip` bytes into their content. */
  | { kind: "blocks"; offset: number; length: number; skip: number }
  /** One bare DEFLATE stream that ends somewhere in the range, as imported indexes describe it. */
  | { kind: "deflate"; offset: number; length: number; skip: number }
  | { kind: "zeros" }
  /** An empty block of `units` × 128 bytes, less its first `skip`. */
  | { kind: "emptyBlock"; units: number; skip: number }
  | { kind: "unavailable" };

/** A range of a file, and the last thing that the chain wrote to it. */
export interface Region {
  offset: number;
  length: number;
  /** The number of the patch that wrote it. */
  patch: number;
  source: RegionSource;
  /** Of the region's bytes. Zeros and empty blocks need none; any other region without one is known by size only. */
  crc32?: number;
  /** Present in a plan that is built for signing. */
  sha256?: Uint8Array;
}

export interface Extent {
  offset: number;
  length: number;
}

export const endOf = ({ offset, length }: Extent): number => offset + length;

/** The patch bytes that a region needs, if any. */
export function sourceExtent({ source, length }: Region): Extent | undefined {
  if (source.kind === "raw") return { offset: source.offset, length };
  return source.kind === "blocks" || source.kind === "deflate" ? source : undefined;
}

/** Whether the region's content follows from the plan alone. */
export const isBlank = ({ source }: Region): boolean => source.kind === "zeros" || source.kind === "emptyBlock";

export const zerosRegion = (offset: number, length: number): Region => ({
  offset,
  length,
  patch: 0,
  source: { kind: "zeros" },
});

function advance(source: RegionSource, bytes: number): RegionSource {
  if (source.kind === "raw") return { kind: "raw", offset: source.offset + bytes };
  if (!("skip" in source)) return source;
  const skip = source.skip + bytes;
  return source.kind === "emptyBlock" && skip >= EMPTY_BLOCK_HEAD_BYTES ? { kind: "zeros" } : { ...source, skip };
}

/** The part of a region from `start` to `end` of its file. Unless that is the whole region, it has no digests. */
export function cutRegion(region: Region, start: number, end: number): Region {
  if (start === region.offset && end === endOf(region)) return region;
  const source = advance(region.source, start - region.offset);
  return { offset: start, length: end - start, patch: region.patch, source };
}

const BLANK_PIECE_BYTES = 2 ** 20;

/** Cuts a blank region into parts that fit in a batch. Any other comes whole. */
export function* splitBlank(region: Region): Generator<Region> {
  if (!isBlank(region)) return yield region;
  for (let at = region.offset; at < endOf(region); at += BLANK_PIECE_BYTES) {
    yield cutRegion(region, at, Math.min(at + BLANK_PIECE_BYTES, endOf(region)));
  }
}

/** A range of a local file, and where in a batch's input it goes. */
export interface FileRange extends Extent {
  path: string;
  at: number;
}

/** The patch bytes of a batch of regions: in memory, or still in local files. */
export type BatchInput = Uint8Array | FileRange[];
