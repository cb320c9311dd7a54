import { createCipheriv } from "node:crypto";

/** Gives the same pseudo-random bytes and numbers on every run. */
export class Dice {
  readonly #cipher = createCipheriv("aes-128-ctr", Buffer.alloc(16, 1), Buffer.alloc(16));

  bytes(length: number): Buffer {
    return this.#cipher.update(Buffer.alloc(length));
  }

  below(limit: number): number {
    return this.bytes(6).readUIntLE(0, 6) % limit;
  }

  /** Like a .dat file: pieces that are compressed already, each padded with zeros. It deflates to about 0.9. */
  gameData(length: number): Buffer {
    const data = this.bytes(length);
    for (let at = 1800; at < length; at += 2000) data.fill(0, at, Math.min(length, at + 200));
    return data;
  }
}
