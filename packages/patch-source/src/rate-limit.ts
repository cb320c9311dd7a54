import { checkArguments, checkOptions, invalidField, sleep } from "@zipatch/common";
import type { PatchRange, PatchSource, SourceStats } from "./patch-source.ts";
import { isRemote } from "./patch-source.ts";

/** Time that went unused may be made up for, to this many milliseconds. */
const BURST = 50;

/** A wait is cut into pieces of this many milliseconds, so that it follows a change of the rate. */
const MAX_SLEEP = 100;

/** A budget of bytes a second, which any number of sources may share. */
export class RateLimit {
  #bytesPerSecond = Number.POSITIVE_INFINITY;
  /** All the bytes that were ever asked for, and how many of them the time so far has paid for. */
  #taken = 0;
  #paid = 0;
  #paidAt = 0;

  /** `null` or infinity is no limit, for one that is set later. */
  constructor(bytesPerSecond: number | null) {
    this.bytesPerSecond = bytesPerSecond;
  }

  get bytesPerSecond(): number {
    return this.#bytesPerSecond;
  }

  /** A change takes effect at once, in runs that are under way too. */
  set bytesPerSecond(given: number | null) {
    const rate = given === null ? Number.POSITIVE_INFINITY : given;
    if (!(rate > 0)) throw invalidField("rate limit", `${rate} is not above 0.`);
    if (this.#taken > 0) this.#pay();
    this.#bytesPerSecond = Number(rate);
  }

  /** Waits until the budget has room for `bytes`. */
  async take(bytes: number, signal?: AbortSignal): Promise<void> {
    if (this.#taken === 0) this.#paidAt = performance.now();
    this.#pay();
    this.#taken += bytes;
    const due = this.#taken;
    for (this.#pay(); this.#paid < due; this.#pay()) {
      await sleep(Math.min(MAX_SLEEP, (1000 * (due - this.#paid)) / this.#bytesPerSecond), signal).catch((error) => {
        // A run that was stopped must not leave its debt to the next one.
        this.#paid += Math.min(bytes, Math.max(0, due - this.#paid));
        throw error;
      });
    }
  }

  #pay(): void {
    const now = performance.now();
    const perMillisecond = this.#bytesPerSecond / 1000;
    const paid = Math.min(this.#paid + (now - this.#paidAt) * perMillisecond, this.#taken + BURST * perMillisecond);
    this.#paid = Number.isFinite(perMillisecond) ? paid : this.#taken;
    this.#paidAt = now;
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

  /** @internal */
  get isLocal(): boolean {
    return !isRemote(this.#source);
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
