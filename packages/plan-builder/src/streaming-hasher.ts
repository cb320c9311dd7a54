import { copyBytes, LIMITS, OrderedQueue, type Run } from "@zipatch/common";
import { RegionTable } from "@zipatch/format/internal";
import { threadsFor, type WorkerPool, withoutFailed } from "@zipatch/workers";

const BATCH_BYTES = 2 ** 20;

/** Hashes write segments while a download streams by. Only those that a later patch cuts must be fetched again. */
export class StreamingHasher {
  readonly #pool: WorkerPool;
  readonly #sha256: boolean;
  readonly #queue: OrderedQueue<void>;
  /** The batch that is being filled. Each piece knows the table and the row that its digests go to. */
  #pieces: { writes: RegionTable; row: number; path: string; at: number }[] = [];
  readonly #input = new Uint8Array(BATCH_BYTES + LIMITS.regionBytes);
  #used = 0;

  constructor(run: Run, sha256: boolean) {
    this.#pool = threadsFor(run, 0);
    this.#sha256 = sha256;
    const { capacity } = this.#pool;
    this.#queue = new OrderedQueue(run, { capacity, sharedBytes: capacity * BATCH_BYTES + this.#input.length });
  }

  /** Copies the bytes, and waits only while the workers are behind. */
  async add(writes: RegionTable, row: number, path: string, sourceBytes: Uint8Array): Promise<void> {
    this.#pieces.push({ writes, row, path, at: this.#used });
    this.#input.set(sourceBytes, this.#used);
    this.#used += sourceBytes.length;
    if (this.#used >= BATCH_BYTES) await this.#queue.add({ bytes: this.#used, start: (input) => this.#digest(input) });
  }

  async finish(): Promise<void> {
    if (this.#used > 0) await this.#queue.add({ bytes: this.#used, start: (input) => this.#digest(input) });
    await this.#queue.drain();
  }

  async #digest(input: Uint8Array): Promise<void> {
    const batch = this.#pieces.splice(0);
    copyBytes(this.#input.subarray(0, this.#used), input);
    this.#used = 0;
    const pieces = batch.map(({ writes, row, path, at }) => ({
      path,
      region: writes.get(row),
      at,
      cuts: [writes.get(row)],
    }));
    const result = await this.#pool.run("digest", { input, pieces, sha256: this.#sha256 });
    const digested = RegionTable.revive(result.cuts);
    // A segment that does not inflate stays without a digest. That is an error only if it survives.
    for (const [cut, { writes, row }] of withoutFailed(batch, result.failures).entries())
      writes.set(row, digested.get(cut));
  }
}
