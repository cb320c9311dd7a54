import { createCipheriv } from "node:crypto";
import path from "node:path";
import zlib from "node:zlib";
import { encodePatch } from "@zipatch/format";
import { MemoryPatchSource } from "@zipatch/patch-source";
import { PlanBuilder } from "@zipatch/plan-builder";
import { tempFolder, writeTree } from "./folders.ts";
import { Model } from "./model.ts";

export const KIB = 1024;
export const MIB = 2 ** 20;
export const EX1 = 0x6b936f08;
export const datId = (file = 0) => ({ main: 4, sub: 0x100, file });
export const datPath = (file = 0) => `sqpack/ex1/040100.win32.dat${file}`;

export function noise(length, seed = 0) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed >>> 0);
  return createCipheriv("aes-128-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Noise that deflates a little, as game data does. */
export const gameData = (length, seed = 0) => noise(length, seed).map((byte) => byte & 0x7f);

export const header = (repositoryId = 0) => ({
  type: "fileHeader",
  version: 3,
  patchType: "DIFF",
  fileCount: 0,
  repositoryId,
});

export const addData = (offset, data, zeroLength = 0, file = 0) => ({
  type: "addData",
  id: datId(file),
  offset,
  data,
  zeroLength,
});

export function addFile(name, content, offset = 0, blockSize = 16_000) {
  const bytes = Buffer.from(content);
  const blocks = Array.from({ length: Math.ceil(bytes.length / blockSize) }, (_, index) => {
    const plain = bytes.subarray(index * blockSize, (index + 1) * blockSize);
    const deflated = index % 5 !== 4;
    return { size: plain.length, deflated, payload: deflated ? zlib.deflateRawSync(plain) : plain };
  });
  return { type: "addFile", path: name, offset, blocks };
}

const retailName = (index) => `${index === 0 ? "H" : "D"}2025.01.${String(index + 1).padStart(2, "0")}.0000.0000.patch`;
export const versionOf = (index) => retailName(index).slice(1, -6);

/** Patches from lists of chunks, with what the naive model makes of them. */
export function makeChain(chunkLists, { base = [], nameOf = retailName } = {}) {
  const patches = chunkLists.map((chunks, index) => ({ name: nameOf(index), bytes: encodePatch(chunks) }));
  return {
    patches,
    source: () => new MemoryPatchSource(patches.map(({ bytes }) => bytes)),
    /** The install after the first `count` patches. */
    after(count = patches.length) {
      const model = new Model(base);
      for (const chunk of chunkLists.slice(0, count).flat()) model.apply(chunk);
      return model.tree();
    },
    async plan(options = {}, from = 0, to = patches.length) {
      const builder = new PlanBuilder(options);
      for (const patch of patches.slice(from, to)) await builder.addPatch(patch);
      return builder.finish();
    },
    /** Writes the patches to a new folder, and names places beside them. */
    onDisk() {
      const root = tempFolder();
      const folder = writeTree(path.join(root, "patches"), new Map(patches.map(({ name, bytes }) => [name, bytes])));
      const files = patches.map(({ name }) => path.join(folder, name));
      return { root, folder, files, plan: path.join(root, "chain.plan"), game: path.join(root, "game") };
    },
  };
}

/** Three patches of ex1 that cut into each other, about `scale` × 1.3 MB in all. */
export function sampleChain(scale = 1) {
  const stripes = (count, step, seed) =>
    Array.from({ length: count * scale }, (_, index) => addData(index * step, noise(2 * KIB, seed + index), 256));
  return makeChain([
    [
      header(EX1),
      { type: "removeAll", expansion: 1 },
      addFile(datPath(), gameData(scale * 600_000, 1)),
      addFile("movie/ex1/00004.bk2", gameData(scale * 300_000, 2)),
      addFile("readme.txt", "first"),
      addFile("doomed.bin", noise(5000, 3)),
      { type: "addDirectory", path: "empty/folder" },
    ],
    [header(EX1), ...stripes(80, 7 * KIB, 100), { type: "deleteFile", path: "doomed.bin" }],
    [
      header(EX1),
      ...stripes(40, 13 * KIB, 5000),
      { type: "deleteData", id: datId(), offset: 128 * KIB, length: 8 * KIB },
      addData(scale * 640 * KIB, noise(KIB, 4)),
      addFile("readme.txt", "third"),
    ],
  ]);
}
