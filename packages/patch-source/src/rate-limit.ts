import { checkArguments, checkOptions, invalidField, sleep } from "@zipatch/common";
import type { PatchRange, PatchSource, SourceStats } from "./patch-source.ts";

/** Time that went unused may be made up for, to this many milliseconds. */
const BURST = 50;

/** A budget of bytes a second, which any number of sources may share. */
export class RateLimit {
  readonly #bytesPerSecond: number;
  #paidUntil = 0;

  constructor(bytesPerSecond: number) {
    if (!(bytesPerSecond > 0)) throw invalidField("rate limit", `${bytesPerSecond} is not above 0.`);
    this.#bytesPerSecond = bytesPerSecond;
  }

  /** Waits until the budget has room for `bytes`. */
  async take(bytes: number, signal?: AbortSignal): Promise<void> {
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - BURST) + (1000 * bytes) / this.#bytesPerSecond;
    if (this.#paidUntil > now) await sleep(this.#paidUntil - now, signal);
  }
}

/** Holds any source to a rate, read by read. `HttpPatchSource` has a `rateLimit` of its own, which is smoother. */
export class RateLimitedSource implements PatchSource {
  readonly #source: PatchSource;
  readonly #limit: RateLimit;

  constructor(source: PatchSource, limit: RateLimit) {
    checkArguments({ source });
    checkOptions({ rateLimit: limit });
    this.#source = source;
    this.#limit = limit;
  }

  get stats(): SourceStats | undefined {
    return this.#source.stats;
  }

  async read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    // Waiting first keeps reads in the order asked for, so the checkpoint moves on steadily.
    await this.#limit.take(into.length, signal);
    await this.#source.read(patch, offset, into, signal);
  }

  reportBad(range: PatchRange): boolean | undefined {
    return this.#source.reportBad?.(range);
  }
}
