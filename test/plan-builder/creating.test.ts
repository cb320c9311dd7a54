import fs from "node:fs";
import path from "node:path";
import { PatchReader } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { FilePatchSource } from "@zipatch/patch-source";
import { buildPlan, createPatch } from "@zipatch/plan-builder";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { check, trees } from "../support/arbitraries.ts";
import { datPath, KIB, MIB, noise } from "../support/chains.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";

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
    for await (const { chunk } of new PatchReader(fs.createReadStream(patch))) {
      expect(chunk.blocks?.length ?? 0).toBeLessThanOrEqual(100);
    }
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
