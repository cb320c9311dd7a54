const ROOM_TO_TURN_EARLY = 4;

/**
 * Lends parts of one buffer, and takes them back oldest first.
 *
 * A new buffer for each batch would cost page faults, and moving buffers between threads would set off a full garbage
 * collection every 64 MB.
 */
export class RingBuffer {
  readonly bytes: Uint8Array;
  readonly #turnsEarly: boolean;
  readonly #lent: { start: number; end: number }[] = [];

  /** A ring that `turnsEarly` saves memory, and may then refuse a part for which it would have had room. */
  constructor(bytes: Uint8Array, turnsEarly = true) {
    this.bytes = bytes;
    this.#turnsEarly = turnsEarly;
  }

  /** Gives `undefined` until enough has been released. */
  take(length: number): Uint8Array | undefined {
    const oldest = this.#lent.at(0)?.start ?? 0;
    const newest = this.#lent.at(-1) ?? { start: 0, end: 0 };
    const hasWrapped = newest.start < oldest;
    const fitsBehind = newest.end + length < (hasWrapped ? oldest : this.bytes.length);
    const fitsInFront = !hasWrapped && oldest > 0 && length <= oldest;
    if (!fitsBehind && !fitsInFront) return undefined;
    // While little is lent, wrap around early. Most of the buffer's pages are then never touched, and cost no memory.
    const staysSmall = this.#turnsEarly && fitsInFront && oldest > ROOM_TO_TURN_EARLY * (newest.end - oldest + length);
    const start = fitsBehind && !staysSmall ? newest.end : 0;
    this.#lent.push({ start, end: start + length });
    return this.bytes.subarray(start, start + length);
  }

  releaseOldest(): void {
    this.#lent.shift();
  }
}

/** The shared buffers of a run. A thread is slow to let go of a buffer, so later steps reuse those of earlier ones. */
export class SharedBuffers {
  readonly spare = new Set<Uint8Array>();

  take(length: number): Uint8Array {
    const buffer = [...this.spare].find((each) => each.length === length);
    return buffer && this.spare.delete(buffer) ? buffer : new Uint8Array(new SharedArrayBuffer(length));
  }

  close(): void {
    this.spare.clear();
  }
}
