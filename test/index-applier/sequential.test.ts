import { Readable } from "node:stream";
import { encodePatch, PatchReader } from "@zipatch/format";
import { applyPatches, MemoryInstall, SequentialApplier } from "@zipatch/index-applier";
import { expect, test } from "vitest";
import { addData, addFile, EX1, header, MIB, makeChain, noise, sampleChain, versionOf } from "../support/chains.ts";
import { describeGame, describeTree, tempFolder } from "../support/folders.ts";
import { PowerCutInstall } from "../support/power-cut.ts";

const patchOf = (...chunks) => ({ name: `${chunks.length}.patch`, bytes: encodePatch(chunks) });
const ignoreMissing = (value) => ({ type: "applyOption", option: "ignoreMissing", value });
const ps4 = { type: "targetInfo", platform: 2, region: -1, debug: false, version: 0, sizes: [0n, 0n] };
const filesOf = (install) => [...install.snapshot()].filter(([, bytes]) => bytes).map(([name]) => name);

test.each([
  [undefined, undefined, false],
  [undefined, true, true],
  [false, true, false],
  [true, false, true],
])(
  "with ignoreMissing %s from the caller and %s from the patch, deleting what is absent passes: %s",
  async (caller, own, passes) => {
    for (const type of ["deleteFile", "deleteDirectory"]) {
      const patch = patchOf(...(own === undefined ? [] : [ignoreMissing(own)]), { type, path: "absent" });
      const applying = applyPatches([patch], new MemoryInstall(), { ignoreMissing: caller });
      if (passes) expect(await applying).toMatchObject({ filesDeleted: 0 });
      else await expect(applying).rejects.toMatchObject({ code: "Io", path: "absent" });
    }
  },
);

test("the platform is the caller's until a patch says otherwise, afresh for each patch", async () => {
  const install = new MemoryInstall();
  await applyPatches([patchOf(ps4, addData(0, noise(128))), patchOf(addData(0, noise(128)))], install, {
    platform: "ps3",
  });
  expect(filesOf(install)).toEqual(["sqpack/ex1/040100.ps4.dat0", "sqpack/ex1/040100.ps3.dat0"]);
});

test("a resumed run has the platform and options of the chunks before", async () => {
  const patch = patchOf(ps4, ignoreMissing(true), addData(0, noise(128)), { type: "deleteFile", path: "absent" });
  const checkpoints = [];
  await applyPatches([patch], new MemoryInstall(), {
    sink: { policy: "flush", record: (each) => void checkpoints.push(each) },
  });
  const install = new MemoryInstall();
  expect(await applyPatches([patch], install, { resumeFrom: checkpoints[1] })).toMatchObject({ resumed: true });
  expect(filesOf(install)).toEqual(["sqpack/ex1/040100.ps4.dat0"]);
});

test("patches come from any stream, and the version follows each", async () => {
  const chain = sampleChain();
  const install = new MemoryInstall();
  const seen = [];
  const streams = chain.patches.map(({ name, bytes }, index) => ({
    name,
    stream: index === 0 ? Readable.from([bytes]) : new Blob([bytes]).stream(),
  }));
  const onChunkApplied = ({ index }) =>
    index === 0 && seen.push(String(Buffer.from(install.snapshot().get("sqpack/ex1/ex1.ver") ?? "none")));
  expect(await applyPatches(streams, install, { observer: { onChunkApplied } })).toMatchObject({
    version: versionOf(2),
  });
  expect(seen).toEqual(["none", versionOf(0), versionOf(1)]);
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});

test("an observer hears only of chunks that succeeded, and a bad block spares the file that it would replace", async () => {
  const bad = addFile("a", noise(40_000));
  bad.blocks[2] = { ...bad.blocks[2], size: 5 };
  const install = new MemoryInstall([["a", Buffer.from("old")]]);
  const heard = [];
  const applying = applyPatches([patchOf(header(EX1), bad)], install, {
    observer: { onChunkApplied: (chunk) => heard.push(chunk) },
  });
  await expect(applying).rejects.toMatchObject({ code: "Decompress" });
  expect(heard).toEqual([{ patch: "2.patch", index: 0, tag: "FHDR", bytesRead: 268 }]);
  expect(String(Buffer.from(install.snapshot().get("a")))).toBe("old");
});

test("an observer stops the run after a chunk, and a signal before the next block", async () => {
  const patch = patchOf(addFile("a", noise(50_000)), addFile("b", "b"));
  const stopped = new MemoryInstall();
  const aborted = new MemoryInstall();
  const controller = new AbortController();
  await expect(applyPatches([patch], stopped, { observer: { onChunkApplied: () => "stop" } })).rejects.toMatchObject({
    code: "Cancelled",
  });
  await expect(
    applyPatches([patch], aborted, {
      signal: controller.signal,
      sink: { policy: "flush", record: () => controller.abort() },
    }),
  ).rejects.toMatchObject({ code: "Cancelled" });
  expect([filesOf(stopped).sort(), aborted.snapshot().get("a").length]).toEqual([
    [".zipatch/unsynced.log", "a"],
    16_000,
  ]);
});

test("a signal ends the wait for a stream that has stalled", async () => {
  const stream = new Readable({ read() {} });
  await expect(
    applyPatches([{ name: "x", stream }], new MemoryInstall(), { signal: AbortSignal.timeout(50) }),
  ).rejects.toMatchObject({ code: "Cancelled" });
});

test("a chunk that decodes to more than is kept in memory is written right", async () => {
  const chain = makeChain([[addFile("big", Buffer.alloc(20 * MIB, "pattern"), 0, MIB)]]);
  const game = tempFolder();
  await applyPatches(chain.patches, game, { sync: false });
  expect(describeTree(game)).toEqual(describeTree(chain.after()));
});

test("callers can apply chunk by chunk, and flush and sync between", async () => {
  const install = new PowerCutInstall([]);
  const applier = await SequentialApplier.open(install, { sync: false });
  const patch = encodePatch([
    { type: "applyOption", option: "ignoreOldMismatch", value: true },
    addFile("a", "1"),
    addFile("b", "2"),
  ]);
  for await (const record of new PatchReader(patch)) {
    await applier.applyChunk(record);
    await (record.index === 1 ? applier.syncAll() : applier.flush());
  }
  expect(applier.settings).toEqual({ platform: "win32", ignoreMissing: false, ignoreOldMismatch: true });
  await applier.close();
  expect([filesOf(install), filesOf(install.afterPowerCut())]).toEqual([["a", "b"], ["a"]]);
});
