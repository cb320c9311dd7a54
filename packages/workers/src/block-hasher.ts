import { createHash, type Hash } from "node:crypto";

/** Hashes a stream in consecutive blocks of one size. The last may be shorter. */
export class BlockHasher {
  /** Those of the blocks that have ended, in hexadecimal. */
  readonly digests: string[] = [];
  readonly #algorithm: string;
  readonly #blockSize: number;
  #hash: Hash | undefined;
  #bytesInBlock = 0;

  constructor(algorithm: "sha1" | "sha256", blockSize: number) {
    this.#algorithm = algorithm;
    this.#blockSize = blockSize;
  }

  update(piece: Uint8Array): this {
    for (let at = 0; at < piece.length; ) {
      const part = piece.subarray(at, at + this.#blockSize - this.#bytesInBlock);
      this.#hash = (this.#hash ?? createHash(this.#algorithm)).update(part);
      this.#bytesInBlock += part.length;
      at += part.length;
      if (this.#bytesInBlock === this.#blockSize) this.finish();
    }
    return this;
  }

  /** Ends the block that has begun. An empty stream has one empty block. */
  finish(): string[] {
    if (this.#hash || this.digests.length === 0)
      this.digests.push((this.#hash ?? createHash(this.#algorithm)).digest("hex"));
    this.#hash = undefined;
    this.#bytesInBlock = 0;
    return this.digests;
  }
}
