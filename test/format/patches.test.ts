import zlib from "node:zlib";
import { encodePatch, PatchReader, toBlocks } from "@zipatch/format";
import { describe, expect, test } from "vitest";
import { addFile, datId, EX1, gameData, header, noise } from "../support/chains.ts";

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
