import { Run } from "@zipatch/common";
import { createPlan } from "@zipatch/format";
import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { HttpPatchSource } from "@zipatch/patch-source";
import { expect, test } from "vitest";
import { passesInPatchOrder } from "../../packages/index-applier/src/indexed/write-jobs.ts";
import { noise } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import { serve } from "../support/server.ts";

// More regions than are arranged between two pauses. The file is the patch backwards, with a zero after each byte.
const patch = { name: "one.patch", bytes: noise(40_000, 1) };
const places = Array.from(patch.bytes, (_, index) => patch.bytes.length - 1 - index);
const regions = places.flatMap((offset, index) => [
  { offset: 2 * index, length: 1, patch: 0, source: { kind: "raw", offset } },
  { offset: 2 * index + 1, length: 1, patch: 0, source: { kind: "zeros" } },
]);
const plan = createPlan({
  patches: [{ name: patch.name, length: patch.bytes.length }],
  targets: [{ path: "file", regions }],
});

test("a large plan from a server without ranges overwrites every byte, in one reading of the patch", async () => {
  const { url, log } = await serve([patch], ({ file }) => ({ status: 200, body: file }));
  const install = new MemoryInstall();
  await install.replace("file", new Uint8Array(regions.length).fill(255), false);

  await new IndexApplier(new HttpPatchSource(url, plan.patches), install).execute(plan);

  const content = Uint8Array.from(places.flatMap((offset) => [patch.bytes[offset], 0]));
  expect(describeGame(install)).toEqual(describeTree(new Map([["file", content]])));
  expect(log.bytes).toBeLessThanOrEqual(2 * patch.bytes.length);
});

test("arranging a large plan gives a stop its turn", async () => {
  const file = { target: plan.targets[0], rows: [...regions.keys()], gaps: [] };
  const stop = new AbortController();
  const passes = passesInPatchOrder(plan, new Map([[file, 0]]), 0, new Run({ signal: stop.signal }));
  await passes.next();

  stop.abort();

  await expect(passes.next()).rejects.toMatchObject({ code: "Cancelled" });
});
