import type { RemoteFile } from "./remote-file.ts";

/** How many ranges a request may have, from most to fewest. */
export const RANGE_MODES = ["several", "single", "none"] as const;
export type RangeMode = (typeof RANGE_MODES)[number];

/** What a host has shown in one run that it can do. */
export class Host {
  #takesSeveral = true;
  /** Whole files in answer to several ranges, since those were last served. */
  #wholeInARow = 0;
  readonly #served = new Set<RangeMode>();
  readonly #sentWhole = new Set<RemoteFile>();
  readonly #withoutRanges = new Set<RemoteFile>();

  modeFor(file: RemoteFile): RangeMode {
    const hasNoRanges = this.#served.size === 0 && this.#withoutRanges.size > 0;
    if (hasNoRanges || this.#withoutRanges.has(file)) return "none";
    return this.#takesSeveral && !this.#sentWhole.has(file) ? "several" : "single";
  }

  hasServed(mode: RangeMode): boolean {
    return this.#served.has(mode) || this.#served.has("several");
  }

  noteServed(mode: RangeMode, file: RemoteFile): void {
    this.#served.add(mode);
    this.#sentWhole.delete(file);
    if (mode === "several") this.#wholeInARow = 0;
  }

  /**
   * Notes a whole file in answer to ranges, and returns whether that happened before. A cold cache does it only once.
   */
  noteSentWhole(mode: RangeMode, file: RemoteFile): boolean {
    if (mode === "several" && ++this.#wholeInARow > 1) this.giveUpSeveral();
    const isRepeated = this.#sentWhole.has(file);
    this.#sentWhole.add(file);
    return isRepeated;
  }

  giveUpSeveral(): void {
    this.#takesSeveral = false;
  }

  /** Says whether it is the host's first such file. */
  giveUpRanges(file: RemoteFile): boolean {
    const isFirst = this.#withoutRanges.size === 0;
    this.#withoutRanges.add(file);
    return isFirst;
  }
}
