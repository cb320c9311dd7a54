import fs from "node:fs";
import path from "node:path";
import { withRun } from "@zipatch/common";
import { IndexApplier } from "@zipatch/index-applier";
import { FilePatchSource } from "@zipatch/patch-source";
import { RegionFetcher } from "@zipatch/patch-source/internal";
import { buildPlan } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { MIB, sampleChain } from "../support/chains.ts";
import { until } from "../support/cli.ts";
import { flipByte } from "../support/folders.ts";

/** Each is a batch by itself, and the window has room for fifteen. */
const jobs = Array.from({ length: 40 }, (_, index) => ({
  path: "a",
  region: { offset: 2 * index * MIB, length: 2 * MIB, patch: 0, source: { kind: "raw", offset: 2 * index * MIB } },
}));

/** Holds each call until the test lets it go, or `openAll` is called. */
function gate() {
  const calls = [];
  let isOpen = false;
  const wait = () => new Promise((resolve) => (calls.push(resolve) && isOpen ? resolve() : undefined));
  const openAll = () => {
    isOpen = true;
    for (const resolve of calls) resolve();
  };
  return { calls, wait, openAll };
}

function fetchAll(read, consume) {
  const source = { read, readMany: (ranges) => ranges.map(read) };
  const finished = [];
  const done = withRun({ options: {} }, async (run) => {
    const batches = new RegionFetcher(source, [{ name: "p" }], run).pass(jobs, () => consume().then(() => []));
    for await (const batch of batches) finished.push(...batch);
  });
  return { finished, done };
}

test("where the source is the slower, each finished batch is followed by a read at once", async () => {
  const reads = gate();
  const { finished, done } = fetchAll(reads.wait, async () => {});
  await until(() => reads.calls.length === 15);
  reads.calls[0]();
  await until(() => reads.calls.length === 16);
  reads.openAll();
  await done;
  expect(finished).toEqual(jobs);
});

test("where the consumer is the slower, reads wait until it has caught up, and are then made together", async () => {
  const batches = gate();
  let reads = 0;
  const { finished, done } = fetchAll(async () => void reads++, batches.wait);
  const readsBefore = [];
  for (let count = 0; count < 16; count++) {
    await until(() => batches.calls.length > count && finished.length === count);
    readsBefore.push(reads);
    batches.calls[count]();
  }
  batches.openAll();
  await done;
  expect([...new Set(readsBefore)].slice(0, 2)).toEqual([15, 29]);
  expect(finished).toEqual(jobs);
});

const large = sampleChain(12);

test.each([
  ["has a changed byte", (file, offset) => flipByte(file, offset), /Crc32Mismatch|Decompress/],
  ["is cut short", (file, offset) => fs.truncateSync(file, offset), /PatchSourceTooShort/],
  ["is missing", (file) => fs.rmSync(file), /Io/],
])("a patch that threads read for themselves, and that %s, is named", async (_, harm, code) => {
  const { folder, game } = large.onDisk();
  const plan = await buildPlan([folder]);
  const { table } = plan;
  const row = table.sourceLength.indexOf(table.sourceLength.reduce((most, length) => Math.max(most, length)));
  const { name } = plan.patches[table.patch[row]];
  harm(path.join(folder, name), table.sourceOffset[row] + (table.sourceLength[row] >> 1));
  await expect(new IndexApplier(new FilePatchSource(folder, plan.patches), game).execute(plan)).rejects.toMatchObject({
    code: expect.stringMatching(code),
    message: expect.stringContaining(name),
  });
});
