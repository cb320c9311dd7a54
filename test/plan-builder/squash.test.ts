import fs from "node:fs";
import path from "node:path";
import { PatchReader, summarizePlan } from "@zipatch/format";
import { applyPatches, MemoryInstall } from "@zipatch/index-applier";
import { MemoryPatchSource } from "@zipatch/patch-source";
import { squashPlan } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { chains, check } from "../support/arbitraries.ts";
import { sampleChain, versionOf } from "../support/chains.ts";
import { start } from "../support/cli.ts";
import { describeTree, hasShared, SHARED, tempFolder, writeTree } from "../support/folders.ts";
import { collectWarnings } from "../support/installs.ts";
import { Model } from "../support/model.ts";

const labelOf = (count) => (count === 0 ? "none" : versionOf(count - 1));

async function squashed(chain, count, folder = tempFolder(), options = {}) {
  const file = path.join(folder, chain.patches.at(-1).name);
  await squashPlan(await chain.plan(), chain.source(), file, { from: labelOf(count), ...options });
  return file;
}

test("on any install at any version, the squashed patch gives what the chain gives, by the model and by the applier", () => {
  const folder = tempFolder();
  return check(300, chains(), async (chain) => {
    for (let count = 0; count <= chain.patches.length; count++) {
      const bytes = fs.readFileSync(await squashed(chain, count, folder));
      const model = new Model(chain.after(count));
      for await (const { chunk } of new PatchReader(bytes)) model.apply(chunk);
      expect(describeTree(model.tree())).toEqual(describeTree(chain.after()));
      const install = new MemoryInstall(chain.after(count));
      await applyPatches([{ name: "all.patch", bytes }], install);
      expect(describeTree(install)).toEqual(describeTree(chain.after()));
    }
  });
});

test("it is the same each time, close to the surviving bytes, and holds whole blocks as they were packed", async () => {
  const chain = sampleChain(4);
  const first = fs.readFileSync(await squashed(chain, 0));
  const second = fs.readFileSync(await squashed(chain, 0));
  expect(first.equals(second)).toBe(true);
  expect(first.length).toBeLessThan(1.03 * summarizePlan(await chain.plan()).survivingBytes);
  for await (const { chunk } of new PatchReader(chain.patches[0].bytes)) {
    if (chunk.path?.endsWith(".bk2")) {
      for (const { payload } of chunk.blocks) expect(first.includes(payload)).toBe(true);
    }
  }
});

test.skipIf(!hasShared)("an applier that shares no code with the toolkit takes it", async () => {
  const chain = sampleChain();
  const game = writeTree(tempFolder(), chain.after(1));
  await start(process.execPath, [`${SHARED}/tools/baseline-apply.mjs`, game, await squashed(chain, 1)]).ended;
  expect(describeTree(game)).toEqual(describeTree(chain.after()));
});

test("bad bytes leave no file, another name gets a warning, and another version is refused", async () => {
  const chain = sampleChain();
  const plan = await chain.plan();
  const folder = tempFolder();
  const file = path.join(folder, "rollup.patch");
  const spoiled = new MemoryPatchSource(
    chain.patches.map(({ bytes }, index) => (index === 2 ? bytes.map(() => 0) : bytes)),
  );
  const { warnings, onWarning } = collectWarnings();
  await expect(squashPlan(plan, spoiled, file, { onWarning })).rejects.toMatchObject({
    code: expect.stringMatching(/Crc32Mismatch|Decompress/),
  });
  await expect(squashPlan(plan, chain.source(), file, { from: "2031.01.01.0000.0000" })).rejects.toMatchObject({
    code: "UnknownVersion",
  });
  expect([fs.readdirSync(folder), warnings[0]]).toEqual([[], expect.stringContaining(chain.patches[2].name)]);
});
