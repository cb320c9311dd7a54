import { copyBytes, untilCancelled } from "@zipatch/common";

/** Bytes in pieces of any size: a Node stream, a web stream, a generator. */
export type ByteStream = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Cuts a stream into pieces of the lengths asked for, copying only those that span two of its own. */
export class ByteQueue {
  readonly #pieces: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  readonly #signal: AbortSignal | undefined;
  #piece: Uint8Array = new Uint8Array(0);
  #joined = new Uint8Array(0);

  constructor(stream: ByteStream, signal?: AbortSignal) {
    this.#signal = signal;
    this.#pieces = Symbol.asyncIterator in stream ? stream[Symbol.asyncIterator]() : stream[Symbol.iterator]();
  }

  /** The next `length` bytes if they are at hand, which spares a wait. */
  takeBuffered(length: number): Uint8Array | undefined {
    return length <= this.#piece.length ? this.#cut(length) : undefined;
  }

  /** The next `length` bytes, or fewer at the end. They are valid until the next call. */
  async take(length: number): Promise<Uint8Array> {
    let filled = 0;
    while (filled < length && (this.#piece.length > 0 || (await this.#pull(length - filled)))) {
      const part = this.#cut(length - filled);
      if (part.length === length) return part;
      // The buffer grows only as bytes arrive, so a false length in a damaged patch cannot make it huge.
      if (filled + part.length > this.#joined.length) {
        const larger = new Uint8Array(Math.min(length, 4 * (filled + part.length)));
        larger.set(this.#joined.subarray(0, filled));
        this.#joined = larger;
      }
      copyBytes(part, this.#joined, filled);
      filled += part.length;
    }
    return this.#joined.subarray(0, filled);
  }

  async close(): Promise<void> {
    // A generator that is stalled inside `next` would never answer.
    await untilCancelled(Promise.resolve(this.#pieces.return?.()), this.#signal).catch(() => {});
  }

  #cut(length: number): Uint8Array {
    const part = this.#piece.subarray(0, length);
    this.#piece = this.#piece.subarray(part.length);
    return part;
  }

  /** Takes the stream's next piece. It is told how much is wanted, because a piece of that size needs no copy. */
  async #pull(wanted: number): Promise<boolean> {
    const { done, value } = await untilCancelled(Promise.resolve(this.#pieces.next(wanted)), this.#signal);
    // A plain view, because cutting a Node Buffer is several times slower.
    if (!done) this.#piece = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    return !done;
  }
}
