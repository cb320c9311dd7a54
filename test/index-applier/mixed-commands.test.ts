import { applyPatches, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { addData, addFile, datPath, EX1, header, KIB, MIB, makeChain, noise, versionOf } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import {
  collectWarnings,
  copyOver,
  countReads,
  cutShort,
  dyingAt,
  installAt,
  pauseAfter,
  systemError,
  VERSION_FILE,
  versionIn,
  watchingChanges,
} from "../support/installs.ts";

const sweep = (seed) =>
  Array.from({ length: 12 }, (_, index) => addData(index * 256 * KIB, noise(256 * KIB, seed + index)));
const chain = makeChain([
  [header(EX1), addFile("kept.bin", noise(9000, 1)), addFile("gone.bin", "old"), addFile(datPath(), ""), ...sweep(10)],
  [header(EX1), { type: "deleteFile", path: "gone.bin" }, addFile("kept.bin", "mark", 100), ...sweep(30)],
  [header(EX1), addFile("z.bin", "third")],
]);
const plan = await chain.plan();
const planUpTo = (count) => chain.plan({}, 0, count);
const applierOf = (install) => new IndexApplier(chain.source(), install);
const expectNewest = (install) =>
  expect([describeGame(install), versionIn(install)]).toEqual([describeTree(chain.after()), versionOf(2)]);
const paused = (running) => expect(running).rejects.toMatchObject({ code: "Cancelled" });

async function pausedUpdate() {
  const install = installAt(chain, 1);
  await paused(applierOf(install).execute(plan, pauseAfter(MIB)));
  return install;
}

describe("nothing is read or fetched twice", () => {
  test("an ordinary update reads no installed data, and nor does one after a pause", async () => {
    const install = installAt(chain, 1);
    const reads = countReads(install);
    await paused(applierOf(install).execute(plan, pauseAfter(MIB)));
    const { resumed, bytesFetched } = await applierOf(install).execute(plan, { autoResume: true });
    expect([resumed, bytesFetched < 2 * MIB, reads.bytes]).toEqual([true, true, 0]);
    expectNewest(install);
  });

  test.each([
    ["has lost its version file", null],
    ["is older than the history", "2019.01.01.0000.0000"],
  ])("a sound install that %s is scanned", async (_, version) => {
    const install = installAt(chain, 2, version);
    expect(await applierOf(install).execute(plan)).toMatchObject({ scanned: true, filesWritten: 1, bytesWritten: 5 });
    expectNewest(install);
  });

  test("a newer plan keeps what an unfinished older one has written", async () => {
    const install = installAt(chain, 1);
    await paused(applierOf(install).execute(await planUpTo(2), pauseAfter(MIB)));
    expect((await applierOf(install).execute(plan, { autoResume: true })).bytesFetched).toBeLessThan(2 * MIB);
    expectNewest(install);
  });

  test("a scan's checkpoint can be handed to resume", async () => {
    const install = installAt(chain, 1, null);
    const checkpoints = [];
    const sink = { policy: "flush", regionsPerCheckpoint: 1, record: (each) => void checkpoints.push(each) };
    await paused(applierOf(install).execute(plan, { ...pauseAfter(MIB), autoResume: false, sink }));
    expect(await applierOf(install).resume(plan, checkpoints.at(-1))).toMatchObject({ resumed: true });
    expectNewest(install);
  });
});

describe("a file that is missing or cut short", () => {
  test.each([1, 3])("is mended by an update from version %d", async (count) => {
    const install = installAt(chain, count);
    await cutShort(install, "kept.bin", 50);
    await applierOf(install).execute(plan);
    expectNewest(install);
  });

  test("is not forgotten when that update is stopped after padding it", async () => {
    const install = installAt(chain, 1);
    await cutShort(install, "kept.bin", 50);
    const read = (patch, offset, into) =>
      patch === 0 && into.length > 1 ? Promise.reject(new Error("offline")) : chain.source().read(patch, offset, into);
    await expect(new IndexApplier({ read }, install).execute(plan)).rejects.toMatchObject({ code: "Io" });
    await cutShort(install, "kept.bin", 9000);
    await applierOf(install).execute(plan);
    expectNewest(install);
  });

  test("makes a plan with a base refuse", async () => {
    const install = installAt(chain, 2);
    await cutShort(install, datPath(), 50);
    const based = await chain.plan({ baseVersion: versionOf(0) }, 1);
    await expect(applierOf(install).execute(based)).rejects.toMatchObject({
      code: "UnknownVersion",
      message: expect.stringContaining(datPath()),
    });
  });
});

describe("a restored backup", () => {
  test("shows under an update's checkpoint", async () => {
    const install = await pausedUpdate();
    await copyOver(install, installAt(chain, 1).snapshot());
    await applierOf(install).execute(plan, { autoResume: true });
    expectNewest(install);
  });

  test.each([
    ["a pause", (install) => paused(applyPatches(chain.patches.slice(1), install, pauseAfter(MIB)))],
    [
      "a kill",
      async (install) => {
        await paused(applyPatches(chain.patches.slice(1), install, pauseAfter(MIB)));
        await applyPatches(chain.patches.slice(1), dyingAt(install, 12), { autoResume: true }).catch(() => {});
      },
    ],
  ])("of one archive shows under a patch's checkpoint, after %s", async (_, stop) => {
    const install = installAt(chain, 1);
    await stop(install);
    await copyOver(install, { [datPath()]: chain.after(1).get(datPath()) });
    const { warnings, onWarning } = collectWarnings();
    expect(await applyPatches(chain.patches.slice(1), install, { autoResume: true, onWarning })).toMatchObject({
      resumed: false,
    });
    expect(warnings).toEqual([expect.stringContaining("has changed since the checkpoint")]);
    expectNewest(install);
  });

  test("is not seen where a killed patch has only written past its own checkpoint", async () => {
    const install = installAt(chain, 1);
    await paused(applyPatches(chain.patches.slice(1), install, pauseAfter(MIB)));
    const killed = applyPatches(chain.patches.slice(1), dyingAt(install, 12), { autoResume: true });
    await expect(killed).rejects.toMatchObject({ code: "Io" });
    expect(await applyPatches(chain.patches.slice(1), install, { autoResume: true })).toMatchObject({ resumed: true });
    expectNewest(install);
  });

  test("may leave a file that the chain deleted, where a later patch makes a file or a folder", async () => {
    const reborn = makeChain([
      [header(EX1), addFile("a", noise(500)), addFile("b", "file")],
      [header(EX1), { type: "deleteFile", path: "a" }, { type: "deleteFile", path: "b" }],
      [header(EX1), addFile("a", "new", 10), addFile("b/c", "inside")],
    ]);
    const install = installAt(reborn, 1, versionOf(1));
    await new IndexApplier(reborn.source(), install).execute(await reborn.plan());
    expect(describeGame(install)).toMatchObject(describeTree(reborn.after()));
  });
});

describe("older plans", () => {
  test("one after an unfinished newer one gives its own bytes", async () => {
    const install = await pausedUpdate();
    await applierOf(install).execute(await planUpTo(1), { autoResume: true });
    expect([describeGame(install), versionIn(install)]).toMatchObject([describeTree(chain.after(1)), versionOf(0)]);
  });

  test("apply refuses one, and does not advise a repair", async () => {
    const error = await applierOf(installAt(chain, 3))
      .execute(await planUpTo(2))
      .catch((each) => each);
    expect(error).toMatchObject({
      code: "UnknownVersion",
      version: versionOf(2),
      message: expect.stringContaining("newer plan"),
    });
    expect(error.message).not.toContain("repair");
  });

  test("repair warns that it takes the install back, and a stop in that is remembered", async () => {
    const install = installAt(chain, 3);
    const { warnings, onWarning } = collectWarnings();
    await paused(applierOf(install).repair(await planUpTo(1), { ...pauseAfter(MIB), onWarning }));
    expect(warnings).toEqual([expect.stringContaining("takes it back")]);
    await applierOf(install).execute(plan);
    expectNewest(install);
  });

  test("apply refuses an older index, and repair takes it", async () => {
    const index = { ...(await planUpTo(1)), imported: true };
    const install = installAt(chain, 3);
    await expect(applierOf(install).execute(index)).rejects.toMatchObject({ code: "UnknownVersion" });
    expect(await applierOf(install).repair(index)).toMatchObject({ version: versionOf(0) });
  });
});

describe("repair", () => {
  test.each([
    ["an empty version file", 1, "", undefined],
    ["no version file", 1, null, undefined],
    ["a version before the base", 1, versionOf(0), undefined],
    ["the base", 2, versionOf(1), versionOf(2)],
  ])("with a base, over %s", async (_, count, version, written) => {
    const install = installAt(chain, count, version);
    const source = { read: (patch, ...rest) => chain.source().read(patch + 2, ...rest) };
    const result = await new IndexApplier(source, install).repair(await chain.plan({ baseVersion: versionOf(1) }, 2));
    expect([result.version, versionIn(install)]).toEqual([written, written ?? version ?? undefined]);
  });

  test("does not take another folder's manifest at its word", async () => {
    const manifest = await new PlanVerifier(installAt(chain, 3)).verify(plan);
    const install = installAt(chain, 2);
    await applierOf(install).repair(plan, { manifest });
    expectNewest(install);
  });

  test("reads nothing again for a manifest of its own folder, and writes no version for a part of one", async () => {
    const install = installAt(chain, 1);
    const manifest = await new PlanVerifier(install).verify(plan);
    const reads = countReads(install);
    const result = await applierOf(install).repair(plan, {
      manifest: { ...manifest, damaged: manifest.damaged.slice(-1) },
    });
    expect([result.filesWritten, reads.bytes, versionIn(install)]).toEqual([1, 0, versionOf(0)]);
  });

  test("mends all that the other patches hold when one is gone, and names the rest", async () => {
    const install = installAt(chain, 3);
    await copyOver(install, { "kept.bin": noise(9000, 7), "z.bin": "wrong" });
    const read = (patch, ...rest) =>
      patch === 0 ? Promise.reject(systemError("ENOENT")) : chain.source().read(patch, ...rest);
    await expect(new IndexApplier({ read }, install).repair(plan)).rejects.toMatchObject({
      code: "Io",
      message: expect.stringContaining(`Without ${chain.patches[0].name}, these stay damaged: kept.bin.`),
    });
    expect((await new PlanVerifier(install).verify(plan)).damaged).toMatchObject([
      { path: "kept.bin", regions: [0, 2] },
    ]);
    await applierOf(install).execute(plan);
    expectNewest(install);
  });
});

describe("patch", () => {
  test("refuses patches that end before the install's version, or skip part of an unfinished update", async () => {
    for (const [install, patch] of [
      [installAt(chain, 3), 1],
      [await pausedUpdate(), 2],
    ]) {
      const before = describeTree(install);
      await expect(applyPatches([chain.patches[patch]], install)).rejects.toMatchObject({ code: "UnknownVersion" });
      expect(describeTree(install)).toEqual(before);
    }
  });

  test("finishes an update that apply began", async () => {
    const install = await pausedUpdate();
    await applyPatches(chain.patches.slice(1), install, { ignoreMissing: true });
    expectNewest(install);
  });

  test("skips the patches up to `from`, and says so where that would have saved work", async () => {
    const { warnings, onWarning } = collectWarnings();
    await applyPatches(chain.patches, installAt(chain, 2), { onWarning });
    expect(warnings).toEqual([expect.stringContaining(`--from ${versionOf(1)}`)]);
    const install = installAt(chain, 2, "garbled");
    expect(await applyPatches(chain.patches, install, { from: versionOf(1) })).toMatchObject({
      patches: [chain.patches[2].name],
    });
    expectNewest(install);
    await expect(applyPatches(chain.patches, install, { from: "latest" })).rejects.toMatchObject({
      code: "UnknownVersion",
    });
  });

  test.each(["bytes", "stream"])(
    "writes the journal first and the version file last, though a patch of %s holds that",
    async (form) => {
      const [{ name, bytes }] = makeChain([
        [header(EX1), addFile(VERSION_FILE, "early"), addFile("last.bin", "x")],
      ]).patches;
      const changed = [];
      const install = watchingChanges(
        new MemoryInstall(),
        (action, path) => /open|replace/.test(action) && changed.push(path),
      );
      await applyPatches([form === "bytes" ? { name, bytes } : { name, stream: [bytes] }], install, { sync: false });
      const files = changed.map((path) => path.replace(/-\w+\.json/, ""));
      expect(files).toEqual([".zipatch/journal", "last.bin", ".zipatch/journal", "sqpack/ex1/ex1.bck", VERSION_FILE]);
    },
  );
});
