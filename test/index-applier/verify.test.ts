import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { HashVerifier, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { addData, addFile, datId, datPath, KIB, makeChain, noise } from "../support/chains.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";

// A whole file of data, zeros, a gap, an empty block and data; and a file that the chain only changes.
const chain = makeChain([
  [
    addFile(datPath(), ""),
    addData(0, noise(KIB, 1), KIB),
    { type: "deleteData", id: datId(), offset: 3 * KIB, length: KIB },
    addData(4 * KIB, noise(KIB, 2)),
    addData(KIB, noise(KIB, 3), 0, 1),
    { type: "deleteFile", path: "mod.txt" },
  ],
]);
const plan = await chain.plan();
const flipped = (at) => (bytes) => bytes.map((byte, index) => (index === at ? ~byte : byte));

test.each([
  ["a bad region", 0, flipped(4 * KIB), { reason: "badRegions", regions: [3] }, KIB],
  ["bad zeros", 0, flipped(KIB), { reason: "badRegions", regions: [1] }, 0],
  [
    "a bad gap",
    0,
    flipped(2 * KIB + 5),
    { reason: "badRegions", regions: [], gaps: [{ offset: 2 * KIB, length: KIB }] },
    0,
  ],
  ["a bad empty block", 0, flipped(3 * KIB + 12), { reason: "badRegions", regions: [2] }, 0],
  [
    "extra length",
    0,
    (bytes) => Buffer.concat([bytes, noise(9)]),
    { reason: "wrongSize", actualSize: 5 * KIB + 9, regions: [] },
    0,
  ],
  ["a cut", 0, (bytes) => bytes.subarray(0, -1), { reason: "wrongSize", expectedSize: 5 * KIB, regions: [3] }, KIB],
  ["a cut in a file that is only changed", 1, (bytes) => bytes.subarray(0, -1), { reason: "wrongSize" }, KIB],
])("%s is found, and mended with no more than it needs", async (_, file, harm, finding, bytesFetched) => {
  const good = chain.after().set("mod.txt", Buffer.from("mine"));
  const game = writeTree(tempFolder(), new Map(good).set(datPath(file), harm(good.get(datPath(file)))));
  const manifest = await new PlanVerifier(game).verify(plan, { strays: true });
  expect(manifest).toMatchObject({
    isClean: false,
    damaged: [{ path: datPath(file), ...finding }],
    strays: ["mod.txt"],
  });
  expect(await new IndexApplier(chain.source(), game).repair(plan, { manifest })).toMatchObject({ bytesFetched });
  expect(describeTree(game)).toEqual(describeTree(good));
});

test("bytes that the chain never wrote are not damage", async () => {
  const tree = chain.after();
  tree.set(datPath(1), Buffer.concat([flipped(0)(tree.get(datPath(1))), noise(5)]));
  expect((await new PlanVerifier(new MemoryInstall(tree)).verify(plan)).damaged).toEqual([]);
});

test("a file that cannot be read is one finding", async () => {
  const install = new MemoryInstall(chain.after().set(datPath(1), Buffer.alloc(2 * KIB)));
  const open = install.open.bind(install);
  install.open = (name, mode) => (name === datPath() ? Promise.reject(new Error("bad sector")) : open(name, mode));
  expect((await new PlanVerifier(install).verify(plan)).damaged).toMatchObject([
    { reason: "unreadable", message: expect.stringContaining("bad sector") },
    { reason: "badRegions" },
  ]);
});

test.each([
  [datPath(), null],
  ["sqpack", "a file"],
])("repair names %s when it is in the way", async (name, content) => {
  const game = writeTree(tempFolder(), { [name]: content });
  await expect(new IndexApplier(chain.source(), game).repair(plan)).rejects.toMatchObject({ code: "Io", path: name });
});

test("a manifest of another plan, or one that would zero a region, is refused", async () => {
  const install = new MemoryInstall();
  const manifest = await new PlanVerifier(new MemoryInstall()).verify(plan);
  for (const change of [
    { planCrc32: 1 },
    { damaged: [{ ...manifest.damaged[0], gaps: [{ offset: 0, length: 1 }] }] },
  ]) {
    await expect(
      new IndexApplier(chain.source(), install).repair(plan, { manifest: { ...manifest, ...change } }),
    ).rejects.toMatchObject({ code: "InvalidField" });
  }
});

describe("HashVerifier", () => {
  const sha1 = (text) => createHash("sha1").update(text).digest("hex");
  const blocks = (...texts) => ({ blockSize: 2, digests: texts.map(sha1) });

  test.each([
    ["abcde", { sha1: sha1("abcde").toUpperCase() }, { status: "match" }],
    ["", { sha1: Buffer.from(sha1(""), "hex") }, { status: "match" }],
    ["abcde", { sha1: sha1("x") }, { status: "wholeMismatch", actual: sha1("abcde") }],
    ["abcde", blocks("ab", "cd", "e"), { status: "match" }],
    ["", blocks(), { status: "match" }],
    ["abXde", blocks("ab", "cd", "e"), { status: "blockMismatches", blocks: [1] }],
    ["ab", blocks("ab", "cd", "e"), { status: "blockMismatches", blocks: [1, 2] }],
    ["abcdefg", blocks("ab", "cd"), { status: "blockMismatches", blocks: [2, 3] }],
    [undefined, blocks("ab"), { status: "missing" }],
    [null, blocks("ab"), { status: "ioError" }],
  ])("%j against %j", async (content, expected, outcome) => {
    const file = path.join(writeTree(tempFolder(), content === undefined ? {} : { file: content }), "file");
    const report = await new HashVerifier().expect(file, expected).expect(file, expected).verify();
    const isClean = outcome.status === "match";
    expect(report).toMatchObject({
      isClean,
      outcomes: [{ path: file, ...outcome }],
      failures: isClean ? [] : [outcome],
    });
    expect(fs.existsSync(file)).toBe(content !== undefined);
  });

  test.each([blocks("other"), { blockSize: 0, digests: [] }, { sha1: "abcd" }, { sha1: new Uint8Array(21) }])(
    "refuses %j at once",
    (hash) => {
      expect(() => new HashVerifier().expect("a", blocks("ab")).expect(hash.digests?.length ? "a" : "b", hash)).toThrow(
        expect.objectContaining({ code: "InvalidField" }),
      );
    },
  );
});
