/** What a host has shown that it can do. It only ever steps down. */
export class Host {
  ranges: "several" | "single" | "none" = "several";
  /** The most ranges in a request that it has answered with a 206: 0, 1, or 2 for more. */
  #proven = 0;

  hasServed(rangeCount: number): boolean {
    return this.#proven >= Math.min(2, rangeCount);
  }

  noteServed(rangeCount: number): void {
    this.#proven = Math.max(this.#proven, Math.min(2, rangeCount));
  }

  stepDown(to: "single" | "none"): void {
    if (this.ranges !== "none") this.ranges = to;
  }
}
