const STEP = 2 ** 18;
const MOST_SPARE_BYTES = 16 * 2 ** 20;

/** Reuses large buffers: fresh memory costs a page fault for each 4 KB, and the collector frees it late. */
export class BufferPool {
  readonly #spares: ArrayBufferLike[] = [];
  #spareBytes = 0;

  take(length: number): Uint8Array {
    if (length < STEP / 4) return new Uint8Array(length);
    const size = Math.ceil(length / STEP) * STEP;
    const index = this.#spares.findLastIndex(({ byteLength }) => byteLength >= size && byteLength <= size + STEP);
    if (index < 0) return new Uint8Array(new ArrayBuffer(size), 0, length);
    const [buffer] = this.#spares.splice(index, 1);
    this.#spareBytes -= buffer.byteLength;
    return new Uint8Array(buffer, 0, length);
  }

  give({ buffer }: Uint8Array): void {
    if (buffer.byteLength < STEP) return;
    this.#spares.push(buffer);
    this.#spareBytes += buffer.byteLength;
    while (this.#spareBytes > MOST_SPARE_BYTES) this.#spareBytes -= this.#spares.shift()?.byteLength ?? 0;
  }
}
