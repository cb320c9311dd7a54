import { LIMITS } from "@zipatch/common";
import { type Extent, type Region, RegionTable } from "@zipatch/format/internal";
import { Ring } from "@zipatch/patch-source/internal";
import { type WorkerPool, withoutFailed } from "@zipatch/workers";

const BATCH_BYTES = 2 ** 20;

/** Gives parcels their digests while patches stream by, so that only those that get cut are fetched again. */
export class PassingHasher {
  readonly #pool: WorkerPool;

  readonly #sha256: boolean;
  readonly #ring: Ring;
  readonly #running: Promise<void>[] = [];
  /** Where the digests of each piece go. */
  #places: { writes: RegionTable; row: number }[] = [];
  #pieces: { path: string; region: Region; at: number; cuts: Extent[] }[] = [];
  #input: Uint8Array = new Uint8Array(0);
  #used = 0;

  constructor(pool: WorkerPool, sha256: boolean) {
    this.#pool = pool;

    this.#sha256 = sha256;
    this.#ring = new Ring(pool.capacity * BATCH_BYTES + LIMITS.regionBytes);
  }

  /** Copies the bytes, and waits only while the workers are behind. */
  async add(writes: RegionTable, row: number, path: string, sourceBytes: Uint8Array): Promise<void> {
    if (this.#used + sourceBytes.length > this.#input.length) {
      this.#send();
      this.#input = await this.#takeRoom(Math.max(BATCH_BYTES, sourceBytes.length));
    }
    const region = writes.get(row);
    this.#places.push({ writes, row });
    this.#pieces.push({ path, region, at: this.#used, cuts: [region] });
    this.#input.set(sourceBytes, this.#used);
    this.#used += sourceBytes.length;
  }

  async finish(): Promise<void> {
    this.#send();
    await Promise.all(this.#running);
  }

  async #takeRoom(length: number): Promise<Uint8Array> {
    for (;;) {
      const room = this.#running.length < this.#pool.capacity ? this.#ring.take(length) : undefined;
      if (room) return room;
      await this.#running.shift();
      this.#ring.releaseOldest();
    }
  }

  #send(): void {
    const pieces = this.#pieces;
    const places = this.#places;
    if (pieces.length === 0) return;
    const done = this.#pool.run("digest", { input: this.#input, pieces, sha256: this.#sha256 }).then((result) => {
      const digested = RegionTable.revive(result.cuts);
      // A parcel that does not inflate stays without a digest. That is an error only if it survives.
      for (const [cut, { writes, row }] of withoutFailed(places, result.failures).entries()) {
        writes.set(row, digested.get(cut));
      }
    });
    // It is awaited later, unless the patch turns out to be broken first.
    done.catch(() => {});
    this.#running.push(done);
    this.#pieces = [];
    this.#places = [];
    this.#input = new Uint8Array(0);
    this.#used = 0;
  }
}
