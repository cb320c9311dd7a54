import fs from "node:fs";
import path from "node:path";
import { createPlan, encodePlan } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { FilePatchSource } from "@zipatch/patch-source";
import { buildPlan } from "@zipatch/plan-builder";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import {
  addData,
  addFile,
  datPath,
  EX1,
  header,
  KIB,
  MIB,
  makeChain,
  noise,
  sampleChain,
  versionOf,
} from "./support/chains.ts";
import { until } from "./support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "./support/folders.ts";
import { savedForms } from "./support/text-forms.ts";

const VERSION_FILE = "sqpack/ex1/ex1.ver";
const chain = sampleChain();
const plan = await chain.plan();
const at = (count, version = versionOf(count - 1)) =>
  new MemoryInstall([...chain.after(count), [VERSION_FILE, Buffer.from(version)]]);
const noReads = { read: () => expect.fail("The source was asked.") };
const systemError = (code) => Object.assign(new Error(code), { code });

function countThreads() {
  const started = vi.fn();
  process.on("worker", started);
  onTestFinished(() => void process.off("worker", started));
  return started;
}

describe("threads", () => {
  test("a small job starts none", async () => {
    const started = countThreads();
    await new IndexApplier(chain.source(), tempFolder()).execute(await chain.plan());
    expect(started).not.toHaveBeenCalled();
  });

  test("a large one gets them with any source and any install, and the plan does not depend on their number", async () => {
    const large = sampleChain(12);
    const { folder, game } = large.onDisk();
    const source = large.source();
    const plans = [await buildPlan([folder], { jobs: 1 }), await buildPlan([folder], { jobs: 3 }), await large.plan()];
    expect(new Set(plans.map((each) => Buffer.from(encodePlan(each)).toString("hex"))).size).toBe(1);
    const bare = { read: (...args) => source.read(...args) };
    for (const [from, install] of [
      [bare, tempFolder()],
      [bare, new MemoryInstall()],
      [new FilePatchSource(folder, plans[0].patches), game],
    ]) {
      const started = countThreads();
      await new IndexApplier(from, install).execute(plans[0], { jobs: 2, onWarning: (text) => expect.fail(text) });
      expect(started).toHaveBeenCalledTimes(2);
      expect(describeGame(install)).toEqual(describeTree(large.after()));
    }
  });
});

test("at most 32 MiB is fetched beyond a read that does not return, and a stop does not wait for it", async () => {
  const regions = Array.from({ length: 400 }, (_, index) => ({
    offset: index * 256 * KIB,
    length: 256 * KIB,
    patch: 0,
    source: { kind: "raw", offset: index * 256 * KIB },
  }));
  const big = createPlan({ patches: [{ name: "p" }], targets: [{ path: "a", regions }] });
  const controller = new AbortController();
  let asked = 0;
  const read = (_, offset, into) => {
    asked += into.length;
    return offset === 0 ? new Promise(() => {}) : Promise.resolve();
  };
  const running = new IndexApplier({ read }, tempFolder()).execute(big, { signal: controller.signal });
  await until(() => asked > 20 * MIB);
  await new Promise((resolve) => setTimeout(resolve, 1500));
  controller.abort();
  await expect(running).rejects.toMatchObject({ code: "Cancelled" });
  expect(asked).toBeLessThanOrEqual(32 * MIB);
});

test("3,000 files are written and verified with at most 256 open, and no folder is listed for each", async () => {
  const many = makeChain([Array.from({ length: 3000 }, (_, index) => addFile(`d${index % 3}/f${index}`, `${index}`))]);
  const itsPlan = await many.plan();
  for (const run of [
    (install) => new IndexApplier(many.source(), install).execute(itsPlan),
    (install) => applyPatches(many.patches, install),
  ]) {
    const install = new MemoryInstall();
    const count = { now: 0, most: 0 };
    const open = install.open.bind(install);
    const list = vi.spyOn(install, "list");
    install.open = async (...args) => {
      count.most = Math.max(count.most, ++count.now);
      return { ...(await open(...args)), close: async () => void count.now-- };
    };
    await run(install);
    expect((await new PlanVerifier(install).verify(itsPlan)).isClean).toBe(true);
    expect(describeTree(install)).toEqual(describeTree(many.after()));
    expect([count.now, count.most <= 256, list.mock.calls.length < 30]).toEqual([0, true, true]);
  }
});

test("a source may take many ranges at once, and hears of the bad ones", async () => {
  const source = chain.source();
  const reportBad = vi.fn();
  let spoiled = false;
  const readMany = (ranges) =>
    ranges.map(async ({ patch, offset, into }) => {
      await source.read(patch, offset, into);
      if (patch === 1 && !spoiled) spoiled = !!into.fill(1);
    });
  const install = new MemoryInstall();
  expect(await new IndexApplier({ ...noReads, readMany, reportBad }, install).execute(plan)).toMatchObject({
    retries: 1,
  });
  expect(reportBad.mock.calls).toMatchObject([[{ patch: 1 }]]);
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});

describe("nothing is lost", () => {
  test.each([
    [
      "to a source that does not answer",
      { read: () => Promise.reject(new Error("offline")) },
      plan,
      undefined,
      { code: "Io", message: expect.stringContaining("offline") },
    ],
    [
      "to a disk without room",
      noReads,
      plan,
      5000,
      { code: "InsufficientSpace", needed: expect.any(Number), available: 4997 },
    ],
    [
      "to a region without a source",
      noReads,
      createPlan({
        ...plan,
        targets: [{ path: "x", regions: [{ offset: 5, length: 9, patch: 0, source: { kind: "unavailable" } }] }],
      }),
      undefined,
      { code: "IndexSourceUnavailable", targetOffset: 5, length: 9 },
    ],
  ])("%s", async (_, source, itsPlan, capacity, error) => {
    const install = new MemoryInstall([["sqpack/ex1/old.dat", Buffer.from("old")]], { capacity });
    const before = describeTree(install);
    await expect(new IndexApplier(source, install).execute(itsPlan)).rejects.toMatchObject(error);
    expect(describeTree(install)).toEqual(before);
  });

  test("and what the fsOps free counts as room", async () => {
    const install = new MemoryInstall([["sqpack/ex1/old.dat", Buffer.alloc(900_000)]], { capacity: 1_000_000 });
    await new IndexApplier(chain.source(), install).execute(plan);
    expect(describeGame(install)).toEqual(describeTree(chain.after()));
  });
});

test.each([
  ["EBUSY", 3, true],
  ["EPERM", 3, true],
  ["EBUSY", 99, false],
  ["ENOSPC", 1, false],
  ["EACCES", 1, false],
])("%s %d times: passes by itself is %s, and the next run ends right", async (code, times, passes) => {
  const install = new MemoryInstall();
  const open = install.open.bind(install);
  let left = times;
  install.open = (name, mode) =>
    name === "readme.txt" && left-- > 0 ? Promise.reject(systemError(code)) : open(name, mode);
  const run = () => new IndexApplier(chain.source(), install).execute(plan, { autoResume: true });
  if (!passes) await expect(run()).rejects.toMatchObject({ code: "Io", path: "readme.txt", cause: { code } });
  if (!passes) left = 0;
  expect(await run()).toMatchObject({ resumed: !passes });
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});

test("a second run is locked out, and the first is not disturbed", async () => {
  const game = tempFolder();
  const runs = await Promise.allSettled(
    [0, 1].map(async (index) => {
      if (index === 1) await until(() => fs.existsSync(path.join(game, ".zipatch")));
      const read = (...args) =>
        new Promise((resolve) => setTimeout(resolve, 150)).then(() => chain.source().read(...args));
      return new IndexApplier({ read }, game).execute(plan);
    }),
  );
  expect(runs).toMatchObject([{ status: "fulfilled" }, { reason: { code: "InstallLocked", pid: process.pid } }]);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

test("a lock from before a reboot is taken over, though its process id is in use", async () => {
  const game = writeTree(tempFolder(), { [`.zipatch/lock-${process.pid}-1000000-abc`]: "" });
  await new IndexApplier(chain.source(), game).execute(plan);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

describe("the starting version", () => {
  test("reads the same however its file was saved", async () => {
    for (const form of savedForms(versionOf(1))) {
      const install = at(2, form);
      expect(await new IndexApplier(chain.source(), install).execute(plan)).toMatchObject({
        from: versionOf(1),
        version: versionOf(2),
      });
      expect(["ver", "bck"].map((end) => String(Buffer.from(install.snapshot().get(`sqpack/ex1/ex1.${end}`))))).toEqual(
        [versionOf(2), versionOf(2)],
      );
    }
  });

  const midChain = () => chain.plan({ baseVersion: versionOf(0) }, 1);
  const deltasOnly = () => chain.plan({}, 1);
  test.each([
    ["the last", () => plan, versionOf(2), versionOf(2)],
    ["an older one, before a history patch", () => plan, "2019.01.01.0000.0000", "none"],
    ["the one for nothing installed", deltasOnly, "2012.01.01.0000.0000", "none"],
    ["the base", midChain, versionOf(0), versionOf(0)],
    ["one after the base", midChain, versionOf(1), versionOf(1)],
    ["an older one, before a delta", deltasOnly, "2019.01.01.0000.0000"],
    ["one before the base", midChain, "2019.01.01.0000.0000"],
    ["none, with a base", midChain, undefined],
    ["one in between", () => plan, "2025.01.02.0000.0001"],
    ["an empty file", () => plan, ""],
    ["a garbled file", () => plan, "\0\0\0\0"],
  ])("%s", async (_, itsPlan, version, from = undefined) => {
    const install = version === undefined ? new MemoryInstall() : at(1, version);
    const preview = new IndexApplier(noReads, install).dryRun(await itsPlan());
    if (from) expect(await preview).toMatchObject({ from });
    else
      await expect(preview).rejects.toMatchObject({
        code: "UnknownVersion",
        message: expect.stringMatching(/repair.*--from/),
      });
  });

  test("outlives a RemoveAll, and a run for another repository in between", async () => {
    const swept = makeChain([
      [header(EX1), addFile("kept", "1")],
      [header(EX1), { type: "removeAll", expansion: 1 }, addFile("new", noise(100))],
    ]);
    const install = new MemoryInstall([
      ["kept", Buffer.from("1")],
      [VERSION_FILE, Buffer.from(versionOf(0))],
    ]);
    const controller = new AbortController();
    const applier = new IndexApplier(swept.source(), install);
    const itsPlan = await swept.plan();
    await expect(
      applier.execute(itsPlan, { signal: controller.signal, onProgress: () => controller.abort() }),
    ).rejects.toMatchObject({ code: "Cancelled" });
    expect(install.snapshot().has(VERSION_FILE)).toBe(false);
    await applier.execute(await swept.plan({ repository: "game" }, 0, 1));
    expect(await applier.execute(itsPlan)).toMatchObject({ from: versionOf(0), filesWritten: 1 });
  });

  test("is not taken from a version file that the chain itself writes", async () => {
    const odd = makeChain([[header(EX1), addFile(VERSION_FILE, "from the patch"), addData(0, noise(128))]]);
    const install = new MemoryInstall();
    const itsPlan = await odd.plan();
    await new IndexApplier(odd.source(), install).execute(itsPlan);
    expect(String(Buffer.from(install.snapshot().get(VERSION_FILE)))).toBe(versionOf(0));
    expect((await new PlanVerifier(install).verify(itsPlan)).isClean).toBe(true);
  });
});

test("globs limit writes and deletes, and leave the version file alone", async () => {
  const old = Buffer.from("old");
  const install = new MemoryInstall([
    ["sqpack/ex1/stale.dat", old],
    ["movie/ex1/stale.bk2", old],
    ["doomed.bin", old],
    [VERSION_FILE, Buffer.from("2019.01.01.0000.0000")],
  ]);
  const result = await new IndexApplier(chain.source(), install).execute(plan, { only: ["SQPACK\\ex1"] });
  const files = [...install.snapshot()].filter(([, bytes]) => bytes).map(([name]) => name);
  expect(files.sort()).toEqual([
    expect.stringMatching(/^\.zipatch\/journal/),
    "doomed.bin",
    "movie/ex1/stale.bk2",
    datPath(),
    VERSION_FILE,
  ]);
  expect([result.version, String(Buffer.from(install.snapshot().get(VERSION_FILE)))]).toEqual([
    undefined,
    "2019.01.01.0000.0000",
  ]);
});
