// Bytes that fail their check are fetched again, because the fault may be the network's and not the patch's. The source
// is told first, so that one with mirrors can turn to another copy.
import type { Run } from "@zipatch/common";
import type { PatchRange, PatchSource } from "./patch-source.ts";

/** The most tries while the source says that it has other copies. */
const MAX_TRIES = 64;

export interface BadBytes {
  patch: string;
  error: unknown;
  /** The read that gave them. */
  range: PatchRange;
}

export class RefetchPolicy {
  refetches = 0;
  readonly #source: PatchSource;
  readonly #run: Run;
  readonly #triesPerCopy: number;
  readonly #patchesWarnedOf = new Set<string>();

  constructor(source: PatchSource, run: Run, triesPerCopy: number) {
    this.#source = source;
    this.#run = run;
    this.#triesPerCopy = triesPerCopy;
  }

  /** Returns if the bytes are to be fetched again after this many tries, and otherwise throws their error. */
  allowAnotherTry(bad: readonly BadBytes[], tries: number, what: string): void {
    const [withoutCopy] = bad.filter(({ range }) => !this.#source.reportBad?.(range));
    const { patch, error } = withoutCopy ?? bad[0];
    if (tries >= (withoutCopy ? this.#triesPerCopy : MAX_TRIES)) throw error;
    if (!this.#patchesWarnedOf.has(patch))
      this.#run.warn(`Bytes of ${patch} ${what} failed their check. Fetching them again.`);
    this.#patchesWarnedOf.add(patch);
    this.refetches++;
  }
}
