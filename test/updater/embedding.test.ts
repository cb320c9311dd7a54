// A launcher lives for days, is often plain JavaScript, and has bugs of its own.
import { getEventListeners } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { applyPatches, IndexApplier, PlanVerifier } from "@zipatch/index-applier";
import { HttpPatchSource, loadPlan } from "@zipatch/patch-source";
import { buildPlan, createPatch, publish, squashPlan } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { sampleChain } from "../support/chains.ts";
import { start, until } from "../support/cli.ts";
import { describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, keys, makeGame, NAMES, versionPathOf } from "../support/game.ts";
import { serve } from "../support/server.ts";
import { created } from "../support/studio.ts";

const { synced } = vi.hoisted(() => ({ synced: [] }));
vi.mock("node:fs", async (original) => {
  const real = await original();
  const fsync = (descriptor, done) => {
    synced.push(real.fstatSync(descriptor).ino);
    real.fsync(descriptor, done);
  };
  return { ...real, fsync };
});

const game = makeGame(20_000);
const large = makeGame(9_000_000);

async function settingsFor(kind, of = game) {
  const { url, log } = await serve(kind === "channel" ? await of.published() : of.tree());
  const release = kind === "channel" ? { from: `${url}stable.json`, trust: keys.publicKey } : { from: of.list(url) };
  return { settings: { ...release, dir: path.join(tempFolder(), "root") }, log };
}

describe.each(["channel", "list"])("an update from a %s", (kind) => {
  test.each([
    [undefined, true],
    [null, true],
    [false, false],
  ])("with sync: %s syncs its archives: %s", async (sync, isSynced) => {
    const { settings } = await settingsFor(kind);
    synced.length = 0;
    await new Updater(settings).update({ sync });
    const archives = NAMES.map((name) => fs.statSync(path.join(settings.dir, dataPathOf(name))).ino);
    expect(archives.map((inode) => synced.includes(inode))).toEqual(NAMES.map(() => isSynced));
  });

  test.each([
    ["ends well", () => {}],
    ["is paused", (controller) => controller.abort()],
    ["has a callback that throws", () => JSON.parse("")],
  ])("that %s leaves no listener, thread, socket or timer, and can go on", async (_, midway) => {
    const { settings, log } = await settingsFor(kind, large);
    const controller = new AbortController();
    const threads = [];
    const onThread = (thread) => threads.push(thread);
    process.on("worker", onThread);
    onTestFinished(() => void process.off("worker", onThread));
    const timers = new Set();
    const { setTimeout: set, clearTimeout: clear } = globalThis;
    vi.stubGlobal("setTimeout", (callback, ...rest) => {
      const timer = set(() => timers.delete(timer) && callback(), ...rest);
      timers.add(timer);
      return timer;
    });
    vi.stubGlobal("clearTimeout", (timer) => timers.delete(timer) && clear(timer));
    const onProgress = ({ repository, bytesDone }) => repository === "game" && bytesDone > 12e6 && midway(controller);
    await new Updater(settings).update({ signal: controller.signal, onProgress }).catch(() => {});
    vi.unstubAllGlobals();
    expect(threads.length).toBeGreaterThan(0);
    expect(threads.filter(({ threadId }) => threadId !== -1)).toEqual([]);
    expect([timers.size, getEventListeners(controller.signal, "abort")]).toEqual([0, []]);
    await until(() => log.openConnections() === 0, 2000);
    await new Updater(settings).update({ sync: false });
    expect(describeTree(settings.dir)).toEqual(large.described());
  });
});

test("pauses of an update from a list leave no buffer or descriptor behind", async () => {
  const { url } = await serve(large.tree());
  const settings = { from: large.list(url, { blockSize: 50_000_000 }), dir: tempFolder() };
  const launcher = `
    import fs from "node:fs";
    import { Updater } from "${pathToFileURL(path.join(ROOT, "dist", "index.js"))}";
    const settings = ${JSON.stringify(settings)};
    const kept = [];
    const held = [];
    for (let round = 0; round < 8; round++) {
      const controller = new AbortController();
      
      const onProgress = ({ bytesDone }) => round % 2 === 0 && bytesDone > 0 && controller.abort();
      await new Updater(settings).update({ signal: controller.signal, onProgress, sync: false }).catch((error) => kept.push(error, controller));
      const descriptors = fs.existsSync("/proc/self/fd") ? fs.readdirSync("/proc/self/fd").length : 0;
      fs.rmSync(settings.dir, { recursive: true });
      for (let sweep = 0; sweep < 3; sweep++) await new Promise((resolve) => setTimeout(() => resolve(gc()), 20));
      held.push({ descriptors, mib: process.memoryUsage().arrayBuffers / 2 ** 20 });
    }
    console.log(JSON.stringify([held[1], held.at(-2), held.at(-1)]));`;
  const script = path.join(writeTree(tempFolder(), { "launcher.mjs": launcher }), "launcher.mjs");
  const [first, ...last] = JSON.parse((await start(process.execPath, ["--expose-gc", script]).ended).stdout);
  for (const { descriptors, mib } of last) {
    expect(descriptors).toBeLessThanOrEqual(first.descriptors);
    expect(mib).toBeLessThan(10);
  }
});

test("a source of the caller's own keeps no connection of a run that has ended", async () => {
  const chain = sampleChain();
  const { url, log } = await serve(chain.patches);
  const plan = await chain.plan();
  await new IndexApplier(new HttpPatchSource(url, plan.patches), tempFolder()).execute(plan);
  expect(log.connections).toBeGreaterThan(0);
  await until(() => log.openConnections() === 0, 2000);
});

describe("options", () => {
  const OF_UPDATER = ["sources", "repositories", "http", "allowDowngrade"];
  const OF_CALL = ["onProgress", "onWarning", "onLog", "signal", "only", "jobs", "followLinks"];
  const all = (names, value) => Object.fromEntries(names.map((name) => [name, value]));

  test.each([null, false])("that are %s are not given", async (value) => {
    const { settings } = await settingsFor("channel");
    await new Updater({ ...settings, ...all(OF_UPDATER, value) }).update(all(OF_CALL, value));
    const http = all(["headers", "timeout", "tries", "retryDelay", "connections", "rateLimit", "fetch"], value);
    expect(await new Updater({ ...settings, http }).verify(null)).toMatchObject({ isClean: true });
    expect(describeTree(settings.dir)).toEqual(game.described());
  });

  test.each([
    ["jobs", "many"],
    ["jobs", 0],
    ["only", "*.dat0"],
    ["sync", "no"],
    ["onProgress", true],
    ["signal", {}],
  ])("%s: %j is refused by name, before any change", async (name, value) => {
    const { settings, log } = await settingsFor("channel");
    await expect(new Updater(settings).update({ [name]: value })).rejects.toMatchObject({
      code: "InvalidField",
      context: name,
    });
    expect([fs.existsSync(settings.dir), log.requests]).toEqual([false, []]);
  });

  test("of the updater may be given to a call too, where they mean nothing", async () => {
    const { settings } = await settingsFor("channel");
    await new Updater(settings).update({ ...settings, repositories: ["boot"], dir: tempFolder() });
    expect(describeTree(settings.dir)).toEqual(game.described());
  });
});

describe("a callback that fails", () => {
  const chain = sampleChain();
  const fault = new Error("the window is closed");
  const CALLS = {
    async update(options) {
      return new Updater((await settingsFor("list")).settings).update(options);
    },
    publish: (options) => publish([game.tree()], { site: tempFolder(), sign: keys.privateKey, ...options }),
    buildPlan: (options) => buildPlan([chain.onDisk().folder], options),
    execute: async (options) => new IndexApplier(chain.source(), tempFolder()).execute(await chain.plan(), options),
    verify: async (options) => new PlanVerifier(tempFolder()).verify(await chain.plan(), options),
    applyPatches: (options) => applyPatches(chain.patches, tempFolder(), options),
    createPatch: (options) => createPatch(tempFolder(), game.installed(1), path.join(tempFolder(), "a.patch"), options),
    squashPlan: async (options) =>
      squashPlan(await chain.plan(), chain.source(), path.join(tempFolder(), "a.patch"), options),
  };

  test.each(Object.keys(CALLS))("at any event fails %s with its own error", async (name) => {
    let events = 0;
    await CALLS[name]({ onProgress: () => events++ });
    for (const failingEvent of [1, 2, Math.ceil(events / 2)]) {
      let seen = 0;
      const onProgress = () => {
        if (++seen === failingEvent) throw fault;
      };
      await expect(CALLS[name]({ onProgress })).rejects.toBe(fault);
      seen = 0;
      await expect(CALLS[name]({ onProgress: async () => onProgress() })).rejects.toBe(fault);
    }
  });

  test("on a warning is not taken for a fault of the patch, and nothing is signed", async () => {
    const site = path.join(tempFolder(), "site");
    const patch = await created("1", {}, { "why?": "Windows allows no such name" });
    const onWarning = () => {
      throw fault;
    };
    await expect(publish([patch], { site, sign: keys.privateKey, versionFile: "v", onWarning })).rejects.toBe(fault);
    expect(fs.existsSync(path.join(site, "stable.json"))).toBe(false);
    const { url } = await serve([], () => ({ status: 503, headers: { "retry-after": "5" } }));
    await expect(loadPlan(`${url}a.plan`, { onWarning })).rejects.toBe(fault);
  });

  test("before the first change leaves the install as it was", async () => {
    const { settings } = await settingsFor("channel");
    writeTree(settings.dir, game.root(2));
    writeTree(settings.dir, { [versionPathOf("boot")]: "garbled" });
    const before = describeTree(settings.dir);
    const onProgress = () => {
      throw fault;
    };
    await expect(new Updater(settings).update({ onProgress })).rejects.toBe(fault);
    expect(describeTree(settings.dir)).toEqual(before);
  });

  test("to settle does not keep the call from ending", async () => {
    await expect(CALLS.execute({ onProgress: () => new Promise(() => {}) })).resolves.toMatchObject({ resumed: false });
  });
});
