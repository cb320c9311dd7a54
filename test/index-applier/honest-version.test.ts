import fs from "node:fs";
import path from "node:path";
import { applyPatches, IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import fc from "fast-check";
import { expect, test } from "vitest";
import { check } from "../support/arbitraries.ts";
import { addFile, EX1, header, makeChain, noise, versionOf } from "../support/chains.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys } from "../support/game.ts";
import {
  copyOver,
  cutShort,
  dyingAt,
  installAt,
  VERSION_FILE,
  versionIn,
  watchingChanges,
} from "../support/installs.ts";
import { Model } from "../support/model.ts";

const PATCHES = 4;
const NAMES = ["sqpack/ex1/a.dat", "sqpack/ex1/b.dat", "top.bin"];
/** No patch empties it, so an older plan does not know where it ends. */
const LOOSE = "loose.bin";

const step = fc.record({
  action: fc.constantFrom("replace", "change", "change", "change", "change", "loose", "loose", "delete", "removeAll"),
  name: fc.constantFrom(...NAMES),
  offset: fc.integer({ min: 1, max: 300 }),
  length: fc.integer({ min: 1, max: 300 }),
  seed: fc.nat(1e6),
});

/** A file is always made by emptying it, since no other launcher could cope with a leftover otherwise. */
const chains = fc
  .array(fc.array(step, { minLength: 1, maxLength: 5 }), { minLength: PATCHES, maxLength: PATCHES })
  .map((lists) => {
    const model = new Model();
    const toChunk = ({ action, name, offset, length, seed }) => {
      if (action === "removeAll") return { type: "removeAll", expansion: 1 };
      if (action === "delete") return { type: "deleteFile", path: name };
      if (action === "loose") return addFile(LOOSE, noise(length, seed), offset);
      return addFile(name, noise(length, seed), action === "change" && model.entries.has(name) ? offset : 0);
    };
    const applied = (chunk) => model.apply(chunk) ?? chunk;
    const opening = NAMES.map((name, index) => applied(addFile(name, noise(400, index))));
    const chunks = lists.map((list, index) => [
      header(EX1),
      ...(index === 0 ? opening : []),
      ...list.map((each) => applied(toChunk(each))),
    ]);
    return { chunks, ...makeChain(chunks), [fc.toStringMethod]: () => JSON.stringify(lists) };
  });

const countOf = (version) => Array.from({ length: PATCHES }, (_, index) => versionOf(index)).indexOf(version) + 1;

function expectBytesOf(count, { chain }, install) {
  const wanted = describeTree([...chain.after(count)].filter(([name]) => name !== LOOSE || count === PATCHES));
  expect(describeTree(install)).toMatchObject(wanted);
}

/** Runs a command, stopped as `stop` says. If it succeeds and names a version, the bytes must be that version's. */
async function attempt(model, install, stop, work, alsoExpected = []) {
  const controller = new AbortController();
  let changesLeft = stop.after;
  const pausing = () => watchingChanges(install, () => changesLeft-- <= 0 && controller.abort());
  const target = { never: () => install, kill: () => dyingAt(install, stop.after), pause: pausing }[stop.how]();
  const options = { autoResume: true, signal: controller.signal, ignoreMissing: true };
  const result = await work(target, options).catch((error) => {
    expect(
      { never: [], kill: ["Io"], pause: ["Cancelled"] }[stop.how].concat("UnknownVersion", alsoExpected),
      error.stack,
    ).toContain(error.code);
    return {};
  });
  if (result.version === undefined) return;
  expect(versionIn(install)).toBe(result.version);
  expectBytesOf(countOf(result.version), model, install);
}

/** Tries on copies what a player may do next: the plan of the version file's own version, and the patch after it. */
async function probe(model, install) {
  const { chain } = model;
  const count = countOf(versionIn(install));
  if (count === 0) return;
  const plan = await chain.plan({}, 0, count);
  const steps = [(copy, options) => new IndexApplier(chain.source(), copy).execute(plan, options)];
  if (count < PATCHES) steps.push((copy, options) => applyPatches([chain.patches[count]], copy, options));
  for (const work of steps) {
    const copy = new MemoryInstall();
    await copyOver(copy, install.snapshot());
    await attempt(model, copy, { how: "never" }, work);
  }
}

const command = (describe) => (change) => ({
  check: () => true,
  toString: () => JSON.stringify(describe),
  run: (model, install) => change(model, install).then(() => probe(model, install)),
});

const stops = fc.record({
  how: fc.constantFrom("never", "never", "kill", "kill", "pause", "pause"),
  after: fc.nat(24),
});
const versions = fc.integer({ min: 1, max: PATCHES });

const byPlan = fc
  .record({
    method: fc.constantFrom("execute", "execute", "repair"),
    last: versions,
    base: fc.constantFrom(0, 0, 0, 1, 2),
    only: fc.constantFrom(undefined, undefined, undefined, ["sqpack"], ["*.bin"]),
    stop: stops,
  })
  .map((choice) =>
    command(choice)(async (model, install) => {
      const base = choice.base < choice.last ? choice.base : 0;
      const plan = await model.chain.plan(
        { baseVersion: base > 0 ? versionOf(base - 1) : undefined },
        base,
        choice.last,
      );
      const source = { read: (patch, ...rest) => model.chain.source().read(base + patch, ...rest) };
      await attempt(model, install, choice.stop, (target, options) =>
        new IndexApplier(source, target)[choice.method](plan, { ...options, only: choice.only }),
      );
    }),
  );

// A player gives the patches after the version file's, or earlier ones too, and skips none.
const byPatches = fc.record({ back: fc.constantFrom(0, 0, 1, 2, 9), count: versions, stop: stops }).map((choice) =>
  command(choice)(async (model, install) => {
    const first = Math.max(0, Math.min(PATCHES - 1, countOf(versionIn(install)) - choice.back));
    const patches = model.chain.patches.slice(first, first + choice.count);
    await attempt(model, install, choice.stop, (target, options) => applyPatches(patches, target, options));
  }),
);

/** The whole game is on a disk, so the install is copied to one, and back when the command stops or is killed. */
async function asWholeGame(install, stop, settings, method) {
  const dir = tempFolder();
  const game = writeTree(path.join(dir, "game"), install.snapshot());
  const pause = new AbortController();
  let events = 0;
  let atKill = null;
  const onProgress = () => {
    if (stop.how === "never" || events++ !== stop.after % 6) return;
    if (stop.how === "kill") atKill = readTree(game);
    pause.abort();
  };
  const updater = new Updater({ ...settings, dir, repositories: ["ex1"] });
  try {
    return (await updater[method]({ signal: pause.signal, onProgress })).repositories[0];
  } finally {
    const before = install.snapshot();
    const after = atKill ?? readTree(game);
    for (const [name, bytes] of [...before].reverse()) if (bytes && !after.has(name)) await install.removeFile(name);
    await copyOver(
      install,
      new Map([...after].filter(([name, bytes]) => !bytes?.equals(before.get(name) ?? Buffer.of(0, 1, 2)))),
    );
  }
}

function readTree(folder) {
  const names = fs.readdirSync(folder, { recursive: true }).filter((name) => !path.basename(name).startsWith("lock-"));
  const contentOf = (file) => (fs.statSync(file).isDirectory() ? null : fs.readFileSync(file));
  return new Map(names.map((name) => [name.replaceAll(path.sep, "/"), contentOf(path.join(folder, name))]));
}

const byChannel = fc
  .record({ method: fc.constantFrom("update", "update", "repair"), last: versions, stop: stops })
  .map((choice) =>
    command(choice)(async (model, install) => {
      const site = tempFolder();
      // The chain has a file that it does not hold whole, and may have no archive.
      await publish(model.chain.onDisk().files.slice(0, choice.last), { site, sign: keys.privateKey, replace: true });
      const settings = { from: path.join(site, "stable.json"), trust: keys.publicKey };
      const work = () => asWholeGame(install, choice.stop, settings, choice.method);
      await attempt(model, install, { how: "never" }, work, ["Cancelled", "Downgrade"]);
    }),
  );

// A server lists what follows the version file, and a list that was saved may begin and end earlier.
const byList = fc.record({ back: fc.constantFrom(0, 0, 1, 9), last: versions, stop: stops }).map((choice) =>
  command(choice)(async (model, install) => {
    const { chain } = model;
    const rows = chain.patches.map(({ name, bytes }, index) => {
      return {
        name,
        url: `http://127.0.0.1:1/${name}`,
        length: bytes.length,
        version: versionOf(index),
        repository: "ex1",
      };
    });
    const from = rows.slice(Math.max(0, countOf(versionIn(install)) - choice.back), choice.last);
    if (from.length === 0) return;
    const work = () => asWholeGame(install, choice.stop, { from, sources: [chain.onDisk().folder] }, "update");
    await attempt(model, install, { how: "never" }, work, ["Cancelled"]);
  }),
);

const byAnotherLauncher = fc.constant(
  command("another launcher")(async ({ chain }, install) => {
    const next = countOf(versionIn(install));
    if (next === PATCHES) return;
    const before = install.snapshot();
    const model = new Model([...before].map(([name, bytes]) => [name, bytes && Buffer.from(bytes)]));
    for (const chunk of chain.chunks[next]) model.apply(chunk);
    model.write(VERSION_FILE, 0, Buffer.from(versionOf(next)), true);
    const after = model.tree();
    for (const [name, bytes] of before) if (bytes && !after.has(name)) await install.removeFile(name);
    const isChanged = ([name, bytes]) => !bytes || !before.get(name) || !bytes.equals(before.get(name));
    await copyOver(install, new Map([...after].filter(isChanged)));
  }),
);

const backUp = fc.constant(
  command("back up")(async (model, install) => {
    model.backup = install.snapshot();
  }),
);

const restore = fc.constant(command("restore")((model, install) => copyOver(install, model.backup)));

async function harm(install, { how, name, size }) {
  const bytes = install.snapshot().get(how === "lose the version" ? VERSION_FILE : name);
  if (how === "none" || !bytes) return;
  if (how === "cut short") await cutShort(install, name, Math.min(size, bytes.length));
  else await install.removeFile(how === "delete" ? name : VERSION_FILE);
}

const harms = fc.record({
  how: fc.constantFrom("none", "none", "delete", "cut short", "lose the version"),
  name: fc.constantFrom(...NAMES, LOOSE),
  size: fc.nat(300),
});

test("law 7: after any mix of commands, the newest plan gives the newest bytes, and no version lies on the way", () => {
  const commands = fc.commands(
    [byPlan, byPlan, byPlan, byPatches, byPatches, byChannel, byList, byAnotherLauncher, backUp, restore],
    {
      maxCommands: 8,
      size: "max",
    },
  );
  return check(300, chains, versions, commands, harms, stops, async (chain, had, mix, last, lastStop) => {
    const install = installAt(chain, had);
    const model = { chain, backup: install.snapshot() };
    await fc.asyncModelRun(() => ({ model, real: install }), mix);
    await harm(install, last);
    const plan = await chain.plan();
    const update = (target, options) => new IndexApplier(chain.source(), target).execute(plan, options);
    await attempt(model, install, lastStop, update);
    expect(await update(install, { autoResume: true })).toMatchObject({ version: versionOf(PATCHES - 1) });
    expectBytesOf(PATCHES, model, install);
    expect(install.snapshot().has(".zipatch")).toBe(false);
  });
});
