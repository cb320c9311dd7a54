import { createHash, type Hash } from "node:crypto";
import { join } from "node:path";
import { pathKey, type Run } from "@zipatch/common";
import { CONTENT_DIGITS, combineCrc32, EMPTY_BUILD } from "@zipatch/format/internal";
import { streamFile } from "@zipatch/patch-source/internal";
import { nativeCodec } from "@zipatch/workers";

/** A file's share in its build's digest. Without `content`, which is a SHA-256 in hexadecimal, it is a partial one. */
export function digestOfFacts(path: string, size: number, crc: number, content = EMPTY_BUILD): string {
  const facts = createHash("sha256")
    .update(`${pathKey(path)}\0${size}\0${crc}`)
    .digest("hex");
  return content.slice(0, CONTENT_DIGITS) + facts.slice(CONTENT_DIGITS);
}

/** Works out a file's share from its content, piece by piece. */
export class FileDigest {
  readonly #path: string;
  readonly #hash: Hash;
  #size = 0;
  #crc = 0;

  constructor(path: string) {
    this.#path = path;
    this.#hash = createHash("sha256").update(`${pathKey(path)}\0`);
  }

  update(piece: Uint8Array): void {
    this.#hash.update(piece);
    this.#crc = combineCrc32(this.#crc, nativeCodec.crc32(piece), piece.length);
    this.#size += piece.length;
  }

  finish(): string {
    return digestOfFacts(this.#path, this.#size, this.#crc, this.#hash.digest("hex"));
  }
}

export async function digestOfFile(build: string, path: string, run: Run): Promise<string> {
  const digest = new FileDigest(path);
  for await (const piece of streamFile(join(build, path), run)) digest.update(piece);
  return digest.finish();
}
