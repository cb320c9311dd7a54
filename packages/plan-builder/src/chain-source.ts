import { invalidField } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import { type PatchRange, type PatchSource, type ReadContext, readRanges } from "@zipatch/patch-source/internal";

/** Joins the source of an extended plan's patches and, for each new patch, a source that holds it alone. */
export class ChainSource implements PatchSource {
  readonly #oldPatches: readonly PatchInfo[];
  readonly #oldSource: PatchSource | undefined;
  readonly #newSources: readonly PatchSource[];

  constructor(
    oldPatches: readonly PatchInfo[],
    oldSource: PatchSource | undefined,
    newSources: readonly PatchSource[],
  ) {
    this.#oldPatches = oldPatches;
    this.#oldSource = oldSource;
    this.#newSources = newSources;
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.readMany([{ patch, offset, into }], { signal })[0];
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    return ranges.map(async (range) => {
      const own = this.#newSources[range.patch - this.#oldPatches.length];
      if (own) return readRanges(own, [{ ...range, patch: 0 }], context)[0];
      if (this.#oldSource) return readRanges(this.#oldSource, [range], context)[0];
      throw invalidField("source", `parts of ${this.#oldPatches[range.patch].name} must be read again. Give --source.`);
    });
  }

  localPath(patch: number): string | undefined {
    return patch < this.#oldPatches.length
      ? this.#oldSource?.localPath?.(patch)
      : this.#newSources[patch - this.#oldPatches.length]?.localPath?.(0);
  }

  reportBad(range: PatchRange): boolean | undefined {
    return range.patch < this.#oldPatches.length ? this.#oldSource?.reportBad?.(range) : undefined;
  }
}
