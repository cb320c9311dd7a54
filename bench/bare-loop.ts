// The limit that an applier is held against: read, inflate with node:zlib, CRC and write the plan's regions on all
// cores, with the work dealt out beforehand and nothing checked, ordered or made safe.
import { closeSync, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { join } from "node:path";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { crc32 } from "node:zlib";
import { reusingInflater } from "../packages/workers/src/native-codec.ts";

export interface BareWork {
  patches: string[];
  files: string[];
  /** For each thread, its regions. One that is not of blocks has a `skip` of -1. */
  shares: [
    file: number,
    offset: number,
    length: number,
    patch: number,
    sourceOffset: number,
    sourceLength: number,
    skip: number,
  ][][];
}

const BUFFER_BYTES = 2 ** 24;
const WRITE_BYTES = 2 ** 20;

function runShare({ patches, files }: BareWork, share: BareWork["shares"][number], folder: string): void {
  const sources = patches.map((path) => openSync(path, "r"));
  const targets = files.map((path) => openSync(join(folder, path), "r+"));
  const inflate = reusingInflater();
  const input = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  const decoded = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  const output = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  let file = 0;
  let start = 0;
  let used = 0;
  for (const [nextFile, offset, length, patch, sourceOffset, sourceLength, skip] of share) {
    if (nextFile !== file || offset !== start + used || used >= WRITE_BYTES) {
      writeSync(targets[file], output, 0, used, start);
      file = nextFile;
      start = offset;
      used = 0;
    }
    readSync(sources[patch], skip < 0 ? output : input, skip < 0 ? used : 0, sourceLength, sourceOffset);
    for (let at = 0, filled = 0; skip >= 0 && at < sourceLength; ) {
      const packed = input.readUInt32LE(at + 8);
      const size = input.readUInt32LE(at + 12);
      const payload = input.subarray(at + 16, at + 16 + (packed === 32_000 ? size : packed));
      if (packed === 32_000) payload.copy(decoded, filled);
      else inflate(payload, decoded.subarray(filled, filled + size));
      at += Math.ceil((16 + payload.length) / 128) * 128;
      filled += size;
    }
    if (skip >= 0) decoded.copy(output, used, skip, skip + length);
    crc32(output.subarray(used, used + length));
    used += length;
  }
  if (used > 0) writeSync(targets[file], output, 0, used, start);
  for (const descriptor of [...sources, ...targets]) closeSync(descriptor);
}

const [workFile, folder, share] = isMainThread ? [...process.argv.slice(2), "0"] : (workerData as string[]);
const work: BareWork = JSON.parse(readFileSync(workFile, "utf8"));
for (let other = 1; isMainThread && other < work.shares.length; other++) {
  new Worker(new URL(import.meta.url), { workerData: [workFile, folder, String(other)] });
}
runShare(work, work.shares[Number(share)], folder);
