import { BlockHasher } from "./block-hasher.ts";
import type { WorkerPool } from "./pool.ts";

let streamCount = 0;

/**
 * Hashes blocks piece by piece, as they arrive, so that a large block's digest is ready soon after its last byte. A hash
 * cannot move between threads, so all the pieces go to one.
 */
export class PieceHasher {
  readonly #task: { stream: number; blockSize: number };
  readonly #onThread: WorkerPool["run"] | undefined;
  readonly #here: BlockHasher;

  constructor(pool: WorkerPool, blockSize: number) {
    this.#task = { stream: streamCount++, blockSize };
    this.#onThread = pool.onOneThread();
    this.#here = new BlockHasher("sha1", blockSize);
  }

  /** `bytes` are in shared memory, and must stay as they are until this resolves. */
  async update(bytes: Uint8Array): Promise<void> {
    if (this.#onThread) await this.#onThread("sha1OfPiece", { ...this.#task, bytes });
    else this.#here.update(bytes);
  }

  async finish(): Promise<string[]> {
    return this.#onThread?.("sha1OfPiece", this.#task) ?? this.#here.finish();
  }
}
