import { encodePlan } from "@zipatch/format";
import { MemoryPatchSource } from "@zipatch/patch-source";
import { buildPlan, PlanBuilder } from "@zipatch/plan-builder";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { chains, check } from "../support/arbitraries.ts";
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
} from "../support/chains.ts";
import { serve } from "../support/server.ts";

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
