import { PatchReader } from "@zipatch/format";
import { applyPatches, MemoryInstall } from "@zipatch/index-applier";
import fc from "fast-check";
import { expect, test } from "vitest";
import { check } from "../support/arbitraries.ts";
import { addData, addFile, datPath, KIB, MIB, makeChain, noise } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import { watchingChanges } from "../support/installs.ts";

/** Chunks are joined only in a job that is large enough for threads. */
const ballast = addData(0, new Uint8Array(8 * MIB), 0, 7);
const neighbours = Array.from({ length: 100 }, (_, index) => addData(index * KIB, noise(896, index), 128));

const step = fc.record({
  units: fc.oneof({ arbitrary: fc.nat(40), weight: 8 }, fc.integer({ min: 1500, max: 4200 })),
  zeroUnits: fc.oneof({ arbitrary: fc.nat(3), weight: 12 }, fc.nat(4200)),
  jump: fc.oneof({ arbitrary: fc.constant(0), weight: 6 }, fc.integer({ min: -50, max: 50 })),
  file: fc.constantFrom(0, 0, 0, 0, 0, 1),
  emptiesFirst: fc.nat(30).map((number) => number === 0),
});

test("small chunks that touch, overlap and change files give what they give one by one", () =>
  check(12, fc.array(step, { minLength: 100, maxLength: 150 }), async (steps) => {
    let end = 0;
    const chunks = steps.flatMap(({ units, zeroUnits, jump, file, emptiesFirst }, seed) => {
      const offset = Math.max(0, end + jump);
      end = (offset + units + zeroUnits) % 20_000;
      const write = addData(128 * offset, noise(128 * units, seed), 128 * zeroUnits, file);
      return emptiesFirst ? [addFile(datPath(file), "anew"), write] : [write];
    });
    const chain = makeChain([[ballast, ...chunks]]);
    const install = new MemoryInstall();
    await applyPatches(chain.patches, install, { jobs: 1 });
    expect(describeGame(install)).toEqual(describeTree(chain.after()));
  }));

test.each([
  ["are written as one", {}, 1],
  ["stay apart for an observer", { observer: { onChunkApplied() {} } }, 100],
  ["stay apart for a sink", { sink: { policy: "flush", record() {} } }, 100],
])("neighbouring chunks %s", async (_, options, expected) => {
  const writesOf = async (chunks) => {
    let writes = 0;
    const install = watchingChanges(new MemoryInstall(), (change) => (writes += change === "write"));
    await applyPatches(makeChain([[ballast, ...chunks]]).patches, install, { ...options, sync: false });
    return writes;
  };
  expect((await writesOf(neighbours)) - (await writesOf([]))).toBe(expected);
});

test("a damaged chunk among neighbours is named, and just those before it are applied", async () => {
  const [{ name, bytes }] = makeChain([[ballast, ...neighbours]]).patches;
  const records = [];
  for await (const record of new PatchReader(bytes)) records.push(record);
  const damaged = records.find(({ chunk }) => chunk.offset === 60 * KIB);
  bytes[damaged.end - 10] ^= 1;
  const install = new MemoryInstall();
  await expect(applyPatches([{ name, bytes }], install, { sync: false })).rejects.toMatchObject({
    code: "ChecksumMismatch",
    message: expect.stringContaining(`chunk ${damaged.index} at offset ${damaged.offset}`),
  });
  expect(describeGame(install)).toEqual(describeTree(makeChain([[ballast, ...neighbours.slice(0, 60)]]).after()));
});
