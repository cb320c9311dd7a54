import fs from "node:fs";
import path from "node:path";
import { createPlan, planCrc32 } from "@zipatch/format";
import { applyPatches, FileCheckpointSink, IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { expect, test } from "vitest";
import { addData, addFile, datPath, makeChain, noise, sampleChain, versionOf } from "../support/chains.ts";
import { describeGame, describeTree, tempFolder } from "../support/folders.ts";
import { PowerCutInstall } from "../support/power-cut.ts";
import { noWarning, record } from "./checkpoint-setup.ts";

async function sampleStops() {
  const chain = sampleChain();
  const install = new MemoryInstall();
  const plan = await chain.plan();
  return {
    chain,
    plan,
    stops: await record(install, (sink) => new IndexApplier(chain.source(), install).execute(plan, { sink })),
  };
}

test("checkpoints come after the fsOps, every 64 regions and after each target", async () => {
  const chain = makeChain([
    [addFile("a", "x"), ...Array.from({ length: 150 }, (_, index) => addData(128 * index, noise(128)))],
  ]);
  const plan = await chain.plan();
  const install = new MemoryInstall();
  const stops = await record(install, (sink) => new IndexApplier(chain.source(), install).execute(plan, { sink }));
  const places = stops.map(({ checkpoint: each }) => [each.nextTargetIndex, each.nextRegionIndex, each.bytesWritten]);
  expect(places).toEqual([
    [0, 0, 0],
    [1, 0, 1],
    [1, 64, 8193],
    [1, 128, 16_385],
    [2, 0, 19_201],
  ]);
  expect(stops[0].checkpoint).toMatchObject({
    schemaVersion: 1,
    planCrc32: planCrc32(plan),
    fsOpsDone: true,
    from: "none",
    only: [],
  });
});

test.each([
  ["flush", [false, false, false, false, false, false]],
  ["fsync", [true, true, true, true, true, true]],
  [{ fsyncEveryN: 3 }, [false, false, true, false, false, true]],
])("policy %j decides which checkpoints follow a sync", async (policy, expected) => {
  const chain = makeChain([Array.from({ length: 6 }, (_, index) => addData(128 * index, noise(128)))]);
  const live = new PowerCutInstall([]);
  const capture = () =>
    live.afterPowerCut().snapshot().get(datPath())?.length === live.snapshot().get(datPath()).length;
  const stops = await record(live, (sink) => applyPatches(chain.patches, live, { sink }), { policy, capture });
  expect(stops.slice(0, 6).map(({ install }) => install)).toEqual(expected);
});

test("fsyncEveryN of 0 is refused before anything is touched", async () => {
  const chain = sampleChain();
  const game = path.join(tempFolder(), "game");
  const sink = { policy: { fsyncEveryN: 0 }, record() {} };
  await expect(new IndexApplier(chain.source(), game).execute(await chain.plan(), { sink })).rejects.toMatchObject({
    code: "InvalidField",
  });
  await expect(applyPatches(chain.patches, game, { sink })).rejects.toMatchObject({ code: "InvalidField" });
  expect(fs.existsSync(game)).toBe(false);
});

test.each([
  ["another plan", { planCrc32: 0 }, undefined, /another plan/],
  ["a target past the end", { nextTargetIndex: 99 }, undefined, /contradicts/],
  ["a region past the end", { nextRegionIndex: 1e6 }, undefined, /contradicts/],
  ["wrong bytes", { bytesWritten: 1 }, undefined, /contradicts/],
  ["writes before the fsOps", { fsOpsDone: false }, undefined, /contradicts/],
  ["an unknown version", { from: "1999" }, undefined, /another version/],
  ["a deleted target", {}, (install) => install.removeFile("readme.txt"), /readme.txt was deleted/],
  ["a target cut short", {}, async (install) => (await install.open(datPath(), "write")).resize(5), /cut short/],
])("a checkpoint with %s gives a warning and a restart", async (_, change, harm, warning) => {
  const { chain, plan, stops } = await sampleStops();
  const { checkpoint, install } = stops.at(-2);
  const warnings = [];
  await harm?.(install);
  const result = await new IndexApplier(chain.source(), install).resume(
    plan,
    { ...checkpoint, ...change },
    { onWarning: (text) => warnings.push(text) },
  );
  expect([result.resumed, warnings]).toEqual([false, [expect.stringMatching(warning)]]);
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});

test("a plan whose CRC32 is 0 is resumed like any other", async () => {
  const { crc32 } = await import("node:zlib");
  const make = (crc) =>
    createPlan({
      patches: [{ name: "p", length: 4 }],
      targets: [
        {
          path: "a",
          regions: [{ offset: 0, length: 4, patch: 0, source: { kind: "raw", offset: 0 }, crc32: crc32("game") }],
        },
        { path: "b", regions: [{ offset: 0, length: 1, patch: 0, source: { kind: "raw", offset: 0 }, crc32: crc }] },
      ],
    });
  // The plan's CRC is affine in the bits of a region's, so elimination finds the value that makes it 0.
  const basis = [];
  const reduce = (pair) =>
    basis.reduce(([out, bits], [o, b]) => ((out ^ o) >>> 0 < out >>> 0 ? [out ^ o, bits ^ b] : [out, bits]), pair);
  for (let bit = 0; bit < 32; bit++) basis.push(reduce([planCrc32(make(2 ** bit)) ^ planCrc32(make(0)), 1 << bit]));
  const plan = make(reduce([planCrc32(make(0)), 0])[1] >>> 0);
  const checkpoint = {
    kind: "indexed",
    schemaVersion: 1,
    planCrc32: 0,
    from: "none",
    only: [],
    fsOpsDone: true,
    nextTargetIndex: 2,
    nextRegionIndex: 0,
    bytesWritten: 5,
  };
  const install = new MemoryInstall([
    ["a", Buffer.from("game")],
    ["b", Buffer.from("g")],
  ]);
  expect(planCrc32(plan)).toBe(0);
  expect(
    await new IndexApplier({ read: () => expect.fail("read") }, install).resume(plan, checkpoint, noWarning),
  ).toMatchObject({ resumed: true });
});

test("another schema version is an error in the library", async () => {
  const { chain, plan, stops } = await sampleStops();
  const future = { ...stops[1].checkpoint, schemaVersion: 2 };
  const error = { code: "SchemaVersionMismatch", kind: "checkpoint", found: 2, expected: 1 };
  await expect(new IndexApplier(chain.source(), new MemoryInstall()).resume(plan, future)).rejects.toMatchObject(error);
  await expect(applyPatches(chain.patches, new MemoryInstall(), { resumeFrom: future })).rejects.toMatchObject(error);
});

test("resume takes the starting version and the globs from the checkpoint", async () => {
  const chain = sampleChain();
  const plan = await chain.plan();
  const live = new MemoryInstall(chain.after(1));
  const stops = await record(live, (sink) =>
    new IndexApplier(chain.source(), live).execute(plan, { sink, from: versionOf(0), only: ["**/*.dat0"] }),
  );
  const result = await new IndexApplier(chain.source(), stops[1].install).resume(plan, stops[1].checkpoint, noWarning);
  expect(result).toMatchObject({ resumed: true, from: versionOf(0), filesWritten: 1 });
  expect(describeTree(stops[1].install)).toEqual(describeTree(live));
});

test("the file sink keeps the newest checkpoint of a run that is stopped", async () => {
  const chain = sampleChain(4);
  const install = new MemoryInstall();
  const controller = new AbortController();
  const plan = await chain.plan();
  const sink = new FileCheckpointSink(path.join(tempFolder(), "checkpoint"));
  const applier = new IndexApplier(chain.source(), install);
  expect(await sink.load()).toBeUndefined();
  const onProgress = ({ bytesDone }) => bytesDone > 0 && controller.abort();
  await expect(applier.execute(plan, { sink, signal: controller.signal, onProgress })).rejects.toMatchObject({
    code: "Cancelled",
  });
  expect((await sink.load()).bytesWritten).toBeGreaterThan(0);
  await applier.resume(plan, await sink.load(), noWarning);
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
  await sink.clear();
  expect(await sink.load()).toBeUndefined();
});
