import zlib from "node:zlib";
import { createPlan, decodePlan, decodeTrustedPlan, encodePlan, signPlan, summarizePlan } from "@zipatch/format";
import { encodeEnvelope, wrapContent } from "@zipatch/format/internal";
import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { MemoryPatchSource } from "@zipatch/patch-source";
import { pack, unpack } from "msgpackr";
import { describe, expect, test } from "vitest";
import { addData, addFile, datPath, makeChain, noise, sampleChain } from "../support/chains.ts";
import { forge, makeKeys } from "../support/keys.ts";

const raw = (offset, length, rest = {}) => ({ offset, length, patch: 0, source: { kind: "raw", offset }, ...rest });
const planWith = (change) => ({
  patches: [{ name: "1.patch", length: 100 }],
  targets: [{ path: "a", regions: [raw(0, 10)] }],
  ...change,
});
const withRegions = (...regions) => planWith({ targets: [{ path: "a", regions }] });
const plain = ({ table, targets, ...rest }) => ({
  ...rest,
  targets: targets.map((target) => ({ ...target, regions: [...target.regions] })),
});
const throwsCode = (work, code) => expect(work).toThrow(expect.objectContaining({ code }));

test.each([
  ["a negative number", "ff"],
  ["a signed integer", "d1ff00"],
  ["a float32", "ca3fc00000"],
  ["a timestamp", "d6ff00000001"],
  ["an extension that msgpackr would act on", "d47240"],
  ["a longer extension", "c70305010203"],
  ["a map with other keys than strings", "82010291c0c3"],
  ["deep nesting", `${"91".repeat(5000)}c0`],
])("an unknown key with %s is ignored, and a known one is refused", (_, value) => {
  const plan = createPlan(planWith({}));
  const content = Buffer.from(unpack(Buffer.from(encodePlan(plan)))[4]);
  const withKey = (key) => {
    const longer = Buffer.concat([
      Buffer.of(content[0] + 1),
      content.subarray(1),
      pack(key),
      Buffer.from(value, "hex"),
    ]);
    return decodePlan(encodeEnvelope(wrapContent(longer)));
  };
  expect(plain(withKey("future"))).toEqual(plain(decodePlan(encodePlan(plan))));
  throwsCode(() => withKey("versionFile"), "InvalidField");
});

test("a plan made by hand, with every kind of region, survives encoding and applies", async () => {
  const patch = Buffer.concat([Buffer.from("rawdata"), zlib.deflateRawSync("..deflated")]);
  const regions = [
    raw(0, 3, { crc32: zlib.crc32("raw") }),
    raw(3, 4),
    { offset: 7, length: 8, patch: 0, source: { kind: "deflate", offset: 7, length: patch.length - 7, skip: 2 } },
    { offset: 15, length: 1, patch: 0, source: { kind: "zeros" } },
    { offset: 17, length: 1, patch: 0, source: { kind: "emptyBlock", units: 66, skip: 12 } },
  ];
  const fsOps = [
    { kind: "removeAll", expansion: 2, patch: 0 },
    { kind: "makeTree", path: "x/y", patch: 0 },
  ];
  const plan = createPlan({
    patches: [{ name: "1.patch", length: patch.length, repositoryId: 0 }],
    targets: [{ path: "a", emptiedBy: 0, regions }],
    fsOps,
  });
  expect(plain(decodePlan(encodePlan(plan)))).toEqual(plain(plan));
  expect(plan.targets[0].regions.at(-1)).toEqual(regions[4]);
  const install = new MemoryInstall();
  await new IndexApplier(new MemoryPatchSource([patch]), install).execute(plan);
  expect(String(Buffer.from(install.snapshot().get("a")))).toBe("rawdatadeflated\0\0A");
});

test.each([
  ["regions out of order", withRegions(raw(10, 5), raw(0, 5))],
  ["regions that overlap", withRegions(raw(0, 10), raw(9, 5))],
  ["an empty region", withRegions(raw(0, 0))],
  ["a source past its patch's end", withRegions(raw(95, 6))],
  ["a patch number that would wrap", withRegions(raw(0, 1, { patch: 65_536 }))],
  ["a file past the size limit", withRegions(raw(2 ** 40, 1, { source: { kind: "zeros" } }))],
  [
    "an empty block shorter than its region",
    withRegions(raw(0, 129, { source: { kind: "emptyBlock", units: 1, skip: 0 } })),
  ],
  ["one file twice", planWith({ targets: ["a", "A"].map((path) => ({ path, regions: [] })) })],
  ["a file inside a file", planWith({ targets: ["a", "A/b"].map((path) => ({ path, regions: [] })) })],
  ["an fsOp of no patch", planWith({ fsOps: [{ kind: "deleteFile", path: "a", patch: 1 }] })],
  ["a patch in a folder", planWith({ patches: [{ name: "a/1.patch" }] })],
  ["a patch outside its folder", planWith({ patches: [{ name: "../1.patch" }] }), "UnsafeTargetPath"],
  ["a version file outside", planWith({ versionFile: "../game.ver" }), "UnsafeTargetPath"],
  ["an fsOp outside", planWith({ fsOps: [{ kind: "deleteFile", path: "../a", patch: 0 }] }), "UnsafeTargetPath"],
  ["one patch twice", planWith({ patches: [{ name: "1.patch" }, { name: "1.patch" }] }), "DuplicatePatch"],
])("a plan with %s is refused", (_, init, code = "InvalidField") => throwsCode(() => createPlan(init), code));

describe("the file", () => {
  const bytes = encodePlan(createPlan(planWith({})));
  const rewritten = (change) => {
    const content = unpack(Buffer.from(unpack(Buffer.from(bytes))[4]));
    change(content);
    return encodeEnvelope(wrapContent(pack(content)));
  };
  const column = (...values) => zlib.deflateRawSync(Uint8Array.from(values));

  test("is plain MessagePack", () => {
    const [magic, version, crc32, signature, content] = unpack(Buffer.from(bytes));
    expect([magic, version, crc32, signature.length]).toEqual(["ZIPATCH-PLAN", 1, zlib.crc32(content), 0]);
    expect(String(zlib.inflateRawSync(unpack(content).targets.path))).toBe("a\0");
    expect(plain(decodePlan(rewritten(() => {})))).toEqual(plain(decodePlan(bytes)));
  });

  test.each([
    ["another magic", bytes.with(3, 0), "InvalidMagic"],
    ["another version, whatever follows", bytes.with(18, 2).subarray(0, 19), "SchemaVersionMismatch"],
    ["a flipped byte", bytes.with(60, ~bytes[60]), "ChecksumMismatch"],
    ["its end cut off", bytes.subarray(0, -1), "InvalidField"],
    [
      "an unsafe path",
      rewritten((content) => (content.targets.path = zlib.deflateRawSync("../a\0"))),
      "UnsafeTargetPath",
    ],
    ["a patch that is not there", rewritten((content) => (content.regions.patch = column(1))), "InvalidField"],
    ["a column too long", rewritten((content) => (content.regions.gap = column(0, 0))), "InvalidField"],
    [
      "a column that is a bomb",
      rewritten((content) => (content.regions.gap = zlib.deflateRawSync(Buffer.alloc(1e7)))),
      "InvalidField",
    ],
    [
      "too many regions",
      rewritten((content) => (content.targets.regions = column(255, 255, 255, 127))),
      "InvalidField",
    ],
    ["too many targets", rewritten((content) => (content.targets.count = 2 ** 31)), "InvalidField"],
    [
      "arrays that claim gigabytes",
      encodeEnvelope(wrapContent(Buffer.from("dd01ffffff".repeat(500), "hex"))),
      "InvalidField",
    ],
  ])("with %s is refused", (_, damaged, code) => throwsCode(() => decodePlan(damaged), code));
});

test("a run that is cut keeps only the blocks that it needs, and dead blocks are not inflated", async () => {
  const file = addFile(datPath(), noise(64_000));
  const broken = {
    ...file,
    blocks: file.blocks.with(1, { size: 16_000, deflated: true, payload: Buffer.alloc(200, 0xff) }),
  };
  const chain = makeChain([[broken], [addData(15_872, noise(16_256))]]);
  const plan = await chain.plan();
  const sources = [...plan.targets[0].regions].map(({ source }) => [
    source.kind,
    source.skip,
    Math.round(source.length / 16_000),
  ]);
  expect(sources).toEqual([
    ["blocks", 0, 1],
    ["raw", undefined, Number.NaN],
    ["blocks", 128, 2],
  ]);
  expect(summarizePlan(plan).patches[1].survivingBytes).toBe(16_256);
});

describe("signatures", () => {
  const keys = makeKeys();
  const chain = makeChain([[addData(0, noise(256))]]);
  const signed = async () => encodePlan(await signPlan(await chain.plan({ sha256: true }), keys.privateKey));
  const refused = (bytes, key = keys.publicKey) =>
    expect(decodeTrustedPlan(bytes, key)).rejects.toMatchObject({ code: "BadSignature" });

  test("an unsigned plan, another's, and any altered byte are refused", async () => {
    const bytes = await signed();
    expect(encodePlan(await decodeTrustedPlan(bytes, keys.publicKey))).toEqual(bytes);
    await refused(encodePlan(await chain.plan({ sha256: true })));
    await refused(bytes, makeKeys().publicKey);
    for (const [index, byte] of bytes.entries()) await refused(bytes.with(index, byte ^ 1));
  });

  test("other bytes with the right CRC32 pass a plain plan and fail a signed one", async () => {
    const plan = decodePlan(await signed());
    const source = new MemoryPatchSource([forge(chain.patches[0].bytes, plan.targets[0].regions.at(0).source.offset)]);
    const install = new MemoryInstall();
    await expect(new IndexApplier(source, install).execute(plan)).rejects.toMatchObject({
      code: "Sha256Mismatch",
      path: datPath(),
      targetOffset: 0,
    });
    expect(install.snapshot().get(datPath())).toEqual(new Uint8Array(256));
    expect(await new IndexApplier(source, install).execute(await chain.plan())).toMatchObject({ bytesWritten: 256 });
  });

  test("a plan without SHA-256, or a wrong key, cannot sign", async () => {
    await expect(signPlan(await sampleChain().plan(), keys.privateKey)).rejects.toThrow("sha256: true");
    await expect(signPlan(await chain.plan({ sha256: true }), keys.publicKey)).rejects.toThrow("Ed25519 private key");
  });
});
