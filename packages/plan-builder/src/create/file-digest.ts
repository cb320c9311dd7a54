import { createHash, type Hash } from "node:crypto";
import { join } from "node:path";
import { pathKey, type Run } from "@zipatch/common";
import { streamFile } from "@zipatch/patch-source/internal";

/** A file's share in its build's digest is the SHA-256 of its path in upper case, a NUL, and its content. */
export const beginFileDigest = (path: string): Hash => createHash("sha256").update(`${pathKey(path)}\0`);

export async function digestOfFile(build: string, path: string, run: Run): Promise<string> {
  const hash = beginFileDigest(path);
  for await (const piece of streamFile(join(build, path), run)) hash.update(piece);
  return hash.digest("hex");
}
