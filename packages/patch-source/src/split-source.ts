import {
  addTraffic,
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

  constructor(sources: readonly PatchSource[]) {
    this.#sources = sources;
  }

  get stats(): SourceStats {
    return [...new Set(this.#sources)].reduce((sum, { stats }) => addTraffic(sum, stats ?? noTraffic()), noTraffic());
  }

  async read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return patchAt(this.#sources, patch).read(patch, offset, into, signal);
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    return ranges.map(async (range) => readRanges(patchAt(this.#sources, range.patch), [range], context)[0]);
  }

  localPath(patch: number): string | undefined {
    return this.#sources[patch]?.localPath?.(patch);
  }

  reportBad(range: PatchRange): boolean | undefined {
    return this.#sources[range.patch]?.reportBad?.(range);
  }
}
