import { createHash } from "node:crypto";
import { type BlockDigests, sha1Mismatch } from "@zipatch/format/internal";

/** Holds a patch that streams by to the SHA-1 digests of its list. */
export class ListedCheck {
  readonly #name: string;
  readonly #sha1: BlockDigests;
  #hash = createHash("sha1");
  #block = 0;
  #bytesInBlock = 0;

  constructor(name: string, sha1: BlockDigests) {
    this.#name = name;
    this.#sha1 = sha1;
  }

  update(piece: Uint8Array): void {
    for (let at = 0; at < piece.length; ) {
      const part = piece.subarray(at, at + this.#sha1.blockSize - this.#bytesInBlock);
      this.#hash.update(part);
      this.#bytesInBlock += part.length;
      at += part.length;
      if (this.#bytesInBlock === this.#sha1.blockSize) this.endBlock();
    }
  }

  endBlock(): void {
    if (this.#bytesInBlock === 0) return;
    const actual = this.#hash.digest("hex");
    if (actual !== this.#sha1.digests[this.#block]) throw sha1Mismatch(this.#name, this.#sha1, this.#block, actual);
    this.#hash = createHash("sha1");
    this.#block++;
    this.#bytesInBlock = 0;
  }
}
