import { createHash } from "node:crypto";
import { type BlockDigests, ZiPatchError } from "@zipatch/format/internal";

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
    const [expected, actual] = [this.#sha1.digests[this.#block], this.#hash.digest("hex")];
    if (expected !== actual) {
      const place = `${this.#name}, block ${this.#block} at offset ${this.#block * this.#sha1.blockSize}`;
      const message = `${place}: The SHA-1 is ${actual}, and the list has ${expected}. Get the patch or the list again.`;
      throw new ZiPatchError("ChecksumMismatch", message, { tag: "SHA-1", expected, actual });
    }
    [this.#hash, this.#block, this.#bytesInBlock] = [createHash("sha1"), this.#block + 1, 0];
  }
}
