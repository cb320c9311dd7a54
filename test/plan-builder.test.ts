import fs from "node:fs";
import path from "node:path";
import { encodePlan, PatchReader } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { FilePatchSource, MemoryPatchSource } from "@zipatch/patch-source";
import { buildPlan, createPatch, PlanBuilder, renderPlanPage } from "@zipatch/plan-builder";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { chains, check, trees } from "./support/arbitraries.ts";
import {
  addData,
  addFile,
  datPath,
  EX1,
  gameData,
  header,
  KIB,
  MIB,
  makeChain,
  noise,
  sampleChain,
} from "./support/chains.ts";
import { describeTree, tempFolder, writeTree } from "./support/folders.ts";
import { serve } from "./support/server.ts";

const sameBytes = (a, b) => expect(Buffer.from(encodePlan(a)).equals(encodePlan(b))).toBe(true);

describe("the repository", () => {
  test.each([
    ["comes from a known id", [[header(0x573d8c07), addFile("sqpack/ex2/a", "")]], {}, "sqpack/ex1/ex1.ver"],
    [
      "comes from the folder for an unknown id",
      [[header(7)], [header(7), addFile("movie/ex6/a", "")]],
      {},
      "sqpack/ex6/ex6.ver",
    ],
    [
      "is boot where ffxivboot.exe is written",
      [[header(), addFile("FFXIVBoot.exe", "")], [header()]],
      {},
      "ffxivboot.ver",
    ],
    ["is none without an id", [[header(), addData(0, noise(128))]], {}, undefined],
    ["can be named", [[header(EX1)]], { repository: "game" }, "ffxivgame.ver"],
    ["can be another game's", [[header()]], { repository: "mine", versionFile: "data\\v.txt" }, "data/v.txt"],
  ])("%s", async (_, lists, options, versionFile) => {
    const chain = makeChain(lists);
    const full = await chain.plan(options);
    expect(full.versionFile).toBe(versionFile);
    sameBytes(await chain.plan({ extend: await chain.plan(options, 0, 1) }, 1), full);
  });

  test.each([[header(0x4e9a232b)], [addFile("ffxivboot.exe", "")]])("must be one for all patches", async (other) => {
    await expect(makeChain([[header(EX1)], [other]]).plan()).rejects.toThrow(
      /H2025.01.01.* \(ex1.* and D2025.01.02.* \((game|boot)/,
    );
  });
});

test("a chain that seems to begin in the middle gets a warning, unless it has a base", async () => {
  const warningsOf = async (options, from) => {
    const warnings = [];
    await sampleChain().plan({ ...options, onWarning: (text) => warnings.push(text) }, from);
    return warnings;
  };
  expect([await warningsOf({}, 0), await warningsOf({ baseVersion: "1" }, 1), await warningsOf({}, 1)]).toEqual([
    [],
    [],
    [expect.stringContaining("--base")],
  ]);
});

test("the builder orders retail patches, and goes on after one that failed", async () => {
  const chain = sampleChain();
  const builder = new PlanBuilder();
  await expect(builder.addPatch({ ...chain.patches[0], bytes: noise(99) })).rejects.toMatchObject({
    code: "InvalidMagic",
  });
  await Promise.all(chain.patches.toReversed().map((patch) => builder.addPatch(patch)));
  sameBytes(await builder.finish(), await chain.plan());
});

test("a folder of other names is sorted by number", async () => {
  const { folder } = makeChain([[], [], []], { nameOf: (index) => `v${[1, 2, 10][index]}.patch` }).onDisk();
  expect((await buildPlan([folder])).patches.map(({ name }) => name)).toEqual(["v1.patch", "v2.patch", "v10.patch"]);
});

describe("extending", () => {
  const chain = makeChain([[addFile(datPath(), gameData(4 * MIB))], [addData(MIB, noise(128))]]);

  test("reads only the runs that are cut", async () => {
    const source = chain.source();
    const reads = [];
    const read = (patch, offset, into) => reads.push(into.length) && source.read(patch, offset, into);
    sameBytes(await chain.plan({ extend: await chain.plan({}, 0, 1), source: { read } }, 1), await chain.plan());
    expect(reads.length === 1 && reads[0] <= 256 * KIB).toBe(true);
  });

  test("refuses a source that is not what the old plan saw, no source, and a patch that belongs earlier", async () => {
    const extend = await chain.plan({}, 0, 1);
    const other = makeChain([[addFile(datPath(), gameData(4 * MIB).with(MIB + 5000, 1))]]);
    await expect(chain.plan({ extend, source: new MemoryPatchSource([other.patches[0].bytes]) }, 1)).rejects.toThrow(
      /CRC32|inflate|not blocks/,
    );
    await expect(chain.plan({ extend }, 1)).rejects.toThrow("--source");
    await expect(chain.plan({ extend: await chain.plan({}, 1) }, 0, 1)).rejects.toThrow("comes before");
  });
});

test("a plan from URLs is the plan from files", () =>
  check(30, chains(), fc.boolean(), async (chain, sha256) => {
    const { url } = await serve(chain.patches);
    sameBytes(
      await buildPlan(
        chain.patches.map(({ name }) => url + name),
        { sha256, http: { fetch } },
      ),
      await chain.plan({ sha256 }),
    );
  }));

describe("a created patch", () => {
  async function create(old, next) {
    const root = tempFolder();
    const oldFolder = writeTree(tempFolder(), old);
    const patch = path.join(root, "1.patch");
    const result = await createPatch(oldFolder, writeTree(path.join(root, "new"), next), patch);
    const install = new MemoryInstall(old);
    const plan = await buildPlan([patch]);
    await new IndexApplier(new FilePatchSource(root, plan.patches), install).execute(plan);
    await applyPatches([patch], oldFolder, { sync: false });
    expect([describeTree(install), describeTree(oldFolder)]).toEqual([describeTree(next), describeTree(next)]);
    expect(result.patchBytes).toBe(fs.statSync(patch).size);
    return { ...result, patch };
  }

  test("turns any folder into any other", () =>
    check(80, trees(), trees(), async (old, next) => void (await create(old, next))));

  test("carries any edit of a file", () =>
    check(
      80,
      fc.constantFrom("a", datPath(), "sqpack/ex1/040100.ps4.index2"),
      fc.nat(5000),
      fc.nat(5000),
      fc.array(fc.oneof(fc.nat(2), fc.nat(5000))),
      async (name, before, after, flips) => {
        const edited = noise(after).map((byte, index) => (flips.includes(index) ? ~byte : byte));
        await create(
          new Map([...foldersOf(name), [name, noise(before)]]),
          new Map([...foldersOf(name), [name, edited]]),
        );
      },
    ));

  const foldersOf = (name) =>
    name.includes("/")
      ? [
          ["sqpack", null],
          ["sqpack/ex1", null],
        ]
      : [];
  const big = noise(5 * MIB);
  const edit = (at) => Buffer.from(big).fill(7, at, at + 100);

  test.each([
    ["in the middle", "a", edit(3 * MIB), true],
    ["at the second byte", "a", edit(1), true],
    ["at the end, growing", "a", Buffer.concat([big, noise(100)]), true],
    ["at the first byte of a .dat", datPath(), edit(0), true],
    ["at the first byte of an .index", "sqpack/ex1/040100.win32.index", edit(0), true],
    ["at the first byte of another file", "a", edit(0), false],
    ["that shrinks the file", "a", big.subarray(0, -100), false],
  ])("for a change %s is as small as the format allows", async (_, name, content, isSmall) => {
    const { patchBytes, patch } = await create(new Map([[name, big]]), new Map([...foldersOf(name), [name, content]]));
    expect(patchBytes < 4 * KIB).toBe(isSmall);
    for await (const { chunk } of new PatchReader(fs.createReadStream(patch)))
      expect(chunk.blocks?.length ?? 0).toBeLessThanOrEqual(100);
  });

  test.each([
    [{ a: "1", A: "2" }, "letter case"],
    [{ "a:b": "1" }, "colon"],
  ])("cannot hold %j", async (tree, reason) => {
    const root = tempFolder();
    await expect(createPatch(tempFolder(), writeTree(tempFolder(), tree), path.join(root, "1.patch"))).rejects.toThrow(
      reason,
    );
    expect(fs.readdirSync(root)).toEqual([]);
  });
});

test("the page of a plan with many files and many stripes stays under 2 MB", async () => {
  const names = Array.from({ length: 1200 }, (_, index) => `${"&".repeat(200)}${index}`);
  const stripes = (first) =>
    names.flatMap((name) =>
      Array.from({ length: 15 }, (_, index) => ({
        type: "addFile",
        path: name,
        offset: first + 2 * index,
        blocks: [{ size: 1, deflated: false, payload: Uint8Array.of(1) }],
      })),
    );
  const page = renderPlanPage(await makeChain([stripes(1), stripes(2)]).plan());
  expect([Buffer.byteLength(page) < 2e6, page.includes("200 smaller files are not shown")]).toEqual([true, true]);
});
