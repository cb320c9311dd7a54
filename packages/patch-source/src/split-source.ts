import type { FileRange } from "@zipatch/format/internal";
import {
  addTraffic,
  isRemote,
  noTraffic,
  type PatchRange,
  type PatchSource,
  patchAt,
  type ReadContext,
  readRanges,
  type SourceStats,
} from "./patch-source.ts";

/** A chain whose patches are in different places: each is read from the source that `sources` has for it. */
export class SplitSource implements PatchSource {
  readonly #sources: readonly PatchSource[];

  readonly #firstAlone: number;

  /** From number `firstAlone` on, each source has only its one patch, as patch 0. */
  constructor(sources: readonly PatchSource[], firstAlone = sources.length) {
    this.#firstAlone = firstAlone;
    this.#sources = sources;
  }

  get stats(): SourceStats {
    return [...new Set(this.#sources)].reduce((sum, { stats }) => addTraffic(sum, stats ?? noTraffic()), noTraffic());
  }

  get isLocal(): boolean {
    return !this.#sources.some(isRemote);
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.readMany([{ patch, offset, into }], { signal })[0];
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    return ranges.map(
      async (range) => readRanges(patchAt(this.#sources, range.patch), [this.#inOwnSource(range)], context)[0],
    );
  }

  fileRanges(patch: number, offset: number, length: number): FileRange[] | undefined {
    return this.#sources[patch]?.fileRanges?.(patch < this.#firstAlone ? patch : 0, offset, length);
  }

  reportBad(range: PatchRange): boolean | undefined {
    return this.#sources[range.patch]?.reportBad?.(this.#inOwnSource(range));
  }

  #inOwnSource(range: PatchRange): PatchRange {
    return range.patch < this.#firstAlone ? range : { ...range, patch: 0 };
  }
}
