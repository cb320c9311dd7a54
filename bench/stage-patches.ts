// What launchers do with a list: download each patch to disk, check its SHA-1 blocks, and hand it to an applier.
// Usage: stage-patches LIST STAGING_FOLDER COMMAND..., where the command gets each patch in place of {patches}.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { closeSync, mkdirSync, openSync, readFileSync, readSync, rmSync } from "node:fs";
import { join } from "node:path";

const [list, staging, ...command] = process.argv.slice(2);
const piece = Buffer.allocUnsafe(2 ** 20);

function checkBlocks(file: string, blockSize: number, digests: string[]): void {
  const descriptor = openSync(file, "r");
  for (const expected of digests) {
    const hash = createHash("sha1");
    for (let left = blockSize, read = 1; left > 0 && read > 0; left -= read) {
      read = readSync(descriptor, piece, 0, Math.min(left, piece.length), null);
      hash.update(piece.subarray(0, read));
    }
    if (hash.digest("hex") !== expected) throw new Error(`${file} has a bad block.`);
  }
  closeSync(descriptor);
}

mkdirSync(staging, { recursive: true });
for (const row of readFileSync(list, "utf8").trim().split("\n")) {
  const [blockSize, digests, url] = row.split("\t").slice(6);
  const file = join(staging, url.slice(url.lastIndexOf("/") + 1));
  execFileSync("curl", ["--silent", "--fail", "--output", file, url]);
  checkBlocks(file, Number(blockSize), digests.split(","));
  const [program, ...args] = command.map((word) => (word === "{patches}" ? file : word));
  execFileSync(program, args);
  rmSync(file);
}
