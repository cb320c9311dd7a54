const ROOM_TO_TURN_EARLY = 4;

/**
 * Lends parts of one buffer that worker threads share, and takes them back oldest first. A buffer for each
 * batch would cost page faults, and one that moves between threads a full garbage collection every 64 MB.
 */
export class Ring {
  readonly #bytes: Uint8Array;
  readonly #lent: { start: number; end: number }[] = [];

  constructor(capacity: number) {
    this.#bytes = new Uint8Array(new SharedArrayBuffer(capacity));
  }

  /** Gives `undefined` until enough has been released. */
  take(length: number): Uint8Array | undefined {
    const oldest = this.#lent.at(0)?.start ?? 0;
    const newest = this.#lent.at(-1) ?? { start: 0, end: 0 };
    const hasWrapped = newest.start < oldest;
    const fitsBehind = newest.end + length < (hasWrapped ? oldest : this.#bytes.length);
    const fitsInFront = !hasWrapped && oldest > 0 && length <= oldest;
    if (!fitsBehind && !fitsInFront) return undefined;
    // While little is lent, going round early leaves most pages untouched.
    const staysSmall = fitsInFront && oldest > ROOM_TO_TURN_EARLY * (newest.end - oldest + length);
    const start = fitsBehind && !staysSmall ? newest.end : 0;
    this.#lent.push({ start, end: start + length });
    return this.#bytes.subarray(start, start + length);
  }

  releaseOldest(): void {
    this.#lent.shift();
  }
}
