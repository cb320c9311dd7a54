import fs from "node:fs";
import zlib from "node:zlib";
import { encodePatch, PatchReader, parsePatchList, selectRepository, toBlocks } from "@zipatch/format";
import { inChainOrder, pathKey, safePath } from "@zipatch/format/internal";
import { describe, expect, test } from "vitest";
import { addFile, datId, EX1, gameData, header, noise } from "./support/chains.ts";
import { hasShared, SHARED } from "./support/folders.ts";
import { savedForms } from "./support/text-forms.ts";

const bytes = (length) => new Uint8Array(noise(length));
const EVERY_KIND = [
  header(EX1),
  { ...header(), version: 2, patchType: "HIST", fileCount: 7 },
  { type: "applyOption", option: "ignoreOldMismatch", value: true },
  { type: "applyFreeSpace", values: [-1n, 2n] },
  { type: "addDirectory", path: "é/漢" },
  { type: "deleteDirectory", path: "old" },
  { type: "addData", id: datId(3), offset: 2 ** 33, data: bytes(256), zeroLength: 128 },
  { type: "deleteData", id: datId(), offset: 128, length: 256 },
  { type: "expandData", id: datId(), offset: 0, length: 2 ** 35 },
  { type: "header", fileKind: "index", headerKind: "data", id: datId(2), data: bytes(1024) },
  { type: "index", operation: "A", synonym: true, id: datId(), hash: 2n ** 64n - 1n, offset: 5, count: 6 },
  { type: "patchInfo", status: 0, version: 1, installSize: 2n ** 40n },
  { type: "targetInfo", platform: 9, region: -1, debug: true, version: 3, sizes: [2n ** 63n + 1n, 0n] },
  {
    type: "addFile",
    path: "a.bin",
    offset: 2 ** 34,
    size: 1n,
    expansion: 1,
    blocks: [...toBlocks(new Uint8Array(gameData(20_000))), ...toBlocks(bytes(50))],
  },
  { type: "deleteFile", path: "b.bin" },
  { type: "makeDirTree", path: "c/d" },
  { type: "removeAll", expansion: 4 },
  { type: "end" },
];

async function readAll(reader) {
  const records = [];
  for await (const record of reader) records.push(record);
  return records;
}

/** Hands out pieces in one buffer that it reuses, as some streams do. */
async function* inPieces(patch, size) {
  const buffer = new Uint8Array(size);
  for (let at = 0; at < patch.length; at += size) {
    buffer.set(patch.subarray(at, at + size));
    yield buffer.subarray(0, patch.length - at);
  }
}

describe("reader and writer", () => {
  const patch = encodePatch(EVERY_KIND);

  test.each([1, 7, 4096, 1e6])("are inverses, in pieces of %d bytes", async (size) => {
    const reader = new PatchReader(inPieces(patch, size));
    const records = await readAll(reader);
    expect(records.map(({ chunk }) => chunk)).toEqual(EVERY_KIND);
    expect([reader.reachedEnd, records.at(-1).end]).toEqual([true, patch.length]);
    expect(patch.subarray(records[6].payloadOffset).subarray(0, 256)).toEqual(bytes(256));
  });

  test("the reader takes no more than a chunk needs, and knows that it has not reached the end", async () => {
    let taken = 0;
    const counted = async function* () {
      for await (const piece of inPieces(patch, 10)) {
        taken += piece.length;
        yield piece;
      }
    };
    const reader = new PatchReader(counted());
    for await (const { end } of reader) {
      expect(taken).toBeLessThan(end + 10);
      break;
    }
    expect(reader.reachedEnd).toBe(false);
  });

  test("a chunk's CRC is checked unless that is turned off", async () => {
    const damaged = patch.map((byte, index) => (index === 100 ? ~byte : byte));
    await expect(readAll(new PatchReader(damaged, { name: "x.patch" }))).rejects.toMatchObject({
      code: "ChecksumMismatch",
      tag: "FHDR",
      message: expect.stringContaining("x.patch, chunk 0 at offset 12"),
    });
    expect(await readAll(new PatchReader(damaged, { checkCrc: false }))).toHaveLength(EVERY_KIND.length);
  });

  test("a 1.x patch is called that", async () => {
    const old = Buffer.concat([patch.subarray(0, 12), Buffer.from("\0\0\0\0ETRY\0\0\0\0")]);
    await expect(readAll(new PatchReader(old))).rejects.toMatchObject({
      code: "UnknownChunkTag",
      message: expect.stringContaining("1.x"),
    });
  });

  test("a deflated block of exactly 32,000 bytes is not taken for a stored one", async () => {
    const payload = zlib.deflateRawSync(noise(31_995), { level: 0, chunkSize: 65_536 });
    const [{ chunk }] = await readAll(
      new PatchReader(encodePatch([{ ...addFile("a", ""), blocks: [{ size: 31_995, deflated: true, payload }] }])),
    );
    expect([payload.length, zlib.inflateRawSync(chunk.blocks[0].payload).equals(noise(31_995))]).toEqual([
      32_000,
      true,
    ]);
  });

  test("the writer refuses what the format cannot hold", () => {
    expect(() => encodePatch([{ ...EVERY_KIND[6], offset: 100 }])).toThrow("not a multiple of 128");
    expect(() => encodePatch([{ ...EVERY_KIND[6], offset: 2 ** 39 }])).toThrow("not a whole number");
  });
});

describe("paths", () => {
  const unsafe = [
    "..",
    "a/../b",
    "a\\..\\b",
    "/a",
    "\\\\host\\a",
    "C:a",
    "a:stream",
    "a\0b",
    "NUL",
    "a/com1.txt",
    "aux .x",
    "a/.. /b",
    ".zipatch/x",
    "./.ZIPATCH",
    ".zipatch./x",
    "ZIPATC~1/x",
    "",
    ".",
  ];
  test.each(unsafe)("%j is unsafe", (path) =>
    expect(() => safePath(path)).toThrow(expect.objectContaining({ code: "UnsafeTargetPath", path })),
  );

  test.each([
    ["a\\b", "a/b"],
    ["./a//b/", "a/b"],
    ["console/null", "console/null"],
    ["a/.zipatch", "a/.zipatch"],
    ["a..b", "a..b"],
  ])("%j is %j", (path, safe) => expect(safePath(path)).toBe(safe));

  test.each(["é".repeat(2049), "a/".repeat(65)])("one past a limit is refused", (path) =>
    expect(() => safePath(path)).toThrow(expect.objectContaining({ code: "InvalidField" })),
  );

  test("case is folded letter by letter", () => {
    expect(pathKey("Ärger/straße")).toBe(pathKey("äRGER/STRAßE"));
    expect(pathKey("straße")).not.toBe(pathKey("STRASSE"));
  });
});

test("retail names are put in chain order, and others are left alone", () => {
  const order = (names) => inChainOrder(names.map((name) => ({ name }))).map(({ name }) => name);
  const retail = [
    "D2023.12.01.0000.0000",
    "H2024.05.31.0000.0000b",
    "H2024.05.31.0000.0000aa",
    "D2024.05.31.0000.0000",
  ].map((name) => `${name}.patch`);
  expect(order(retail.toSorted())).toEqual(retail);
  expect(order([...retail.toReversed(), "mod.patch"])).toEqual([...retail.toReversed(), "mod.patch"]);
});

describe("patch lists", () => {
  const digest = "ab".repeat(20);
  const rows = [
    `70\t1\t1\t1\t2025.01.01.0000.0000\tsha1\t50\t${digest},${digest}\thttp://cdn.example/game/4e9a232b/D2025.01.01.0000.0000.patch`,
    `9\t1\t1\t1\t2025.01.02.0000.0000\tsha1\t50\t${digest}\thttp://cdn.example/game/ex6/0badf00d/D2025.01.02.0000.0000.patch`,
    "5\t1\t1\t1\t2025.01.03.0000.0000\thttp://cdn.example/boot/2b5cbc63/D2025.01.03.0000.0000.patch",
  ];
  const list = ["--B", "Content-Type: application/octet-stream", "", ...rows, "--B--", ""].join("\r\n");
  const sameInEveryForm = (text) => {
    const bare = text
      .split("\r\n")
      .filter((line) => /^\d/.test(line))
      .join("\r\n");
    for (const form of [text, bare, text.replaceAll("\r", "")].flatMap(savedForms))
      expect(parsePatchList(form)).toEqual(parsePatchList(text));
  };

  test("read the same however they were saved", () => {
    expect(
      parsePatchList(list).map(({ repository, length, sha1 }) => [repository, length, sha1?.digests.length]),
    ).toEqual([
      ["game", 70, 2],
      ["ex6", 9, 1],
      ["boot", 5, undefined],
    ]);
    sameInEveryForm(list);
  });

  test.skipIf(!hasShared).each([
    ["boot-2023.09.14.txt", 1, 1],
    ["game-2023.09.28.txt", 19, 5],
  ])("so does the retail list %s", (name, count, repositories) => {
    const text = fs.readFileSync(`${SHARED}/retail/lists/${name}`, "utf8");
    expect([parsePatchList(text).length, new Set(parsePatchList(text).map((row) => row.repository)).size]).toEqual([
      count,
      repositories,
    ]);
    sameInEveryForm(text);
  });

  test("a faulty row is named by its line", () => {
    expect(() => parsePatchList(list.replace("70\t", "170\t"))).toThrow(/line 4 .* 2 digests for 4 blocks/);
    expect(() => parsePatchList(list.replace("D2025.01.03", "..%2FD2025.01.03"))).toThrow(/line 6 .* file name/);
  });

  test("one of several repositories must be chosen", () => {
    expect(() => selectRepository(parsePatchList(list))).toThrow("game, ex6, boot");
    expect(selectRepository(parsePatchList(list), "ex6")).toMatchObject([{ length: 9 }]);
  });
});
