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
    const [oldest, newest] = [this.#lent[0], this.#lent.at(-1)];
    const hasWrapped = newest !== undefined && newest.start < oldest.start;
    const fitsBehind = (newest?.end ?? 0) + length < (hasWrapped ? oldest.start : this.#bytes.length);
    if (!fitsBehind && (hasWrapped || length >= (oldest?.start ?? 0))) return undefined;
    const start = fitsBehind ? (newest?.end ?? 0) : 0;
    this.#lent.push({ start, end: start + length });
    return this.#bytes.subarray(start, start + length);
  }

  releaseOldest(): void {
    this.#lent.shift();
  }
}
