import fs from "node:fs";
import path from "node:path";
import { createPlan, decodePlan, encodePatch, encodePlan } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { MemoryPatchSource } from "@zipatch/patch-source";
import fc from "fast-check";
import { expect, test } from "vitest";
import { chains, check } from "../support/arbitraries.ts";
import { addFile, EX1, makeChain, noise, versionOf } from "../support/chains.ts";
import { describeFiles, describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { dyingAt } from "../support/installs.ts";
import { Model } from "../support/model.ts";

const VERSION_FILE = "sqpack/ex1/ex1.ver";
const planOf = async (chain, ...rest) => decodePlan(encodePlan(await chain.plan(...rest)));
const codeOf = (work) =>
  work.then(
    () => "none",
    (error) => error.code ?? Promise.reject(error),
  );

test("law 1: the plan, and the patches one by one, give what the model gives", () =>
  check(400, chains(), async (chain) => {
    const indexed = new MemoryInstall(chain.base);
    const sequential = new MemoryInstall(chain.base);
    await new IndexApplier(chain.source(), indexed).execute(await planOf(chain));
    await applyPatches(chain.patches, sequential, { ignoreMissing: true });
    expect(describeTree(indexed)).toEqual(describeTree(chain.after()));
    expect(describeTree(sequential)).toEqual(describeTree(chain.after()));
  }));

test("law 1 holds on disk", () =>
  check(100, chains(), async (chain) => {
    const indexed = writeTree(tempFolder(), chain.base);
    const sequential = writeTree(tempFolder(), chain.base);
    await new IndexApplier(chain.source(), indexed).execute(await planOf(chain), { sync: false });
    await applyPatches(chain.patches, sequential, { ignoreMissing: true, sync: false });
    expect(describeTree(indexed)).toEqual(describeTree(chain.after()));
    expect(describeTree(sequential)).toEqual(describeTree(chain.after()));
  }));

test("law 2: an install at any version asks only for later patches", () =>
  check(200, chains(), async (chain) => {
    const plan = await planOf(chain, { versionFile: "game.ver" });
    const source = chain.source();
    for (let count = 1; count <= chain.patches.length; count++) {
      const install = new MemoryInstall([...chain.after(count), ["game.ver", Buffer.from(versionOf(count - 1))]]);
      const read = (patch, ...rest) => {
        expect(patch).toBeGreaterThanOrEqual(count);
        return source.read(patch, ...rest);
      };
      await new IndexApplier({ read }, install).execute(plan);
      expect(describeGame(install)).toEqual(describeTree(chain.after()));
      expect(String(Buffer.from(install.snapshot().get("game.ver")))).toBe(versionOf(chain.patches.length - 1));
    }
  }));

// The version file's folders may be made, and so spelled, before the chain would have made them.
const inLowerCase = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, what]) => [name.toLowerCase(), what]));

test("law 3: stop anywhere, then run this plan or a newer one", () =>
  check(300, chains(EX1), fc.nat(3), fc.nat(3), fc.nat(40), async (chain, had, older, deathAt) => {
    const stoppedAt = 1 + (older % chain.patches.length);
    const from = had % stoppedAt;
    const start = new Model(chain.after(from));
    if (from > 0) start.write(VERSION_FILE, 0, Buffer.from(versionOf(from - 1)));
    const install = new MemoryInstall(start.tree());
    const stopped = new IndexApplier(chain.source(), dyingAt(install, deathAt)).execute(
      await planOf(chain, {}, 0, stoppedAt),
      { autoResume: true },
    );
    expect(["none", "Io"]).toContain(await codeOf(stopped));
    await new IndexApplier(chain.source(), install).execute(await planOf(chain), { autoResume: true });
    expect(inLowerCase(describeFiles(install))).toEqual(inLowerCase(describeFiles(chain.after())));
    expect(install.snapshot().has(".zipatch")).toBe(false);
  }));

test("law 4: bytes that fail their check never reach the install", async () => {
  let refused = 0;
  await check(
    400,
    chains(),
    fc.array(fc.tuple(fc.nat(), fc.nat()), { minLength: 1, maxLength: 6 }),
    async (chain, flips) => {
      const plan = await planOf(chain);
      const expected = chain.after();
      const patches = chain.patches.map(({ bytes }) => bytes.slice());
      for (const [patch, at] of flips) {
        patches[patch % patches.length][at % patches[patch % patches.length].length] ^= 0x55;
      }
      const install = new MemoryInstall(chain.base);
      const writes = [];
      const open = install.open.bind(install);
      install.open = async (name, mode) => {
        const file = await open(name, mode);
        if (name.startsWith(".zipatch/")) return file;
        return {
          ...file,
          write: (offset, bytes) =>
            writes.push({ name, offset, bytes: Buffer.from(bytes) }) && file.write(offset, bytes),
        };
      };
      const code = await codeOf(new IndexApplier(new MemoryPatchSource(patches), install).execute(plan));
      expect(["none", "Crc32Mismatch", "Decompress"]).toContain(code);
      for (const { name, offset, bytes } of writes) {
        expect(bytes.equals(expected.get(name).subarray(offset, offset + bytes.length))).toBe(true);
      }
      if (code === "none") expect(describeTree(install)).toEqual(describeTree(expected));
      else refused++;
    },
  );
  expect(refused).toBeGreaterThan(100);
});

test("law 5: no path and no link leads a patch or a plan out of the install", async () => {
  const part = fc.constantFrom(
    "..",
    "..",
    ".",
    "",
    "a",
    "out",
    "OUT",
    "file-link",
    "dangling",
    "victim",
    "outside",
    ".zipatch",
    "C:",
    "nul",
    ".. ",
    "sqpack/ex1",
  );
  const paths = fc
    .tuple(fc.array(part, { minLength: 1, maxLength: 4 }), fc.constantFrom("/", "\\"))
    .map(([parts, separator]) => parts.join(separator));
  const chunks = fc.oneof(
    paths.map((name) => addFile(name, "evil")),
    fc.record({ type: fc.constantFrom("deleteFile", "addDirectory", "deleteDirectory", "makeDirTree"), path: paths }),
    fc.constant({ type: "removeAll", expansion: 1 }),
  );
  const seen = new Set();
  await check(250, fc.array(chunks, { minLength: 1, maxLength: 2 }), async (list) => {
    const root = writeTree(tempFolder(), {
      "outside/victim": "precious",
      "outside/a": null,
      victim: "precious",
      "game/sqpack": null,
    });
    const game = path.join(root, "game");
    const outside = path.join(root, "outside");
    const links = {
      out: outside,
      "sqpack/ex1": outside,
      "file-link": path.join(outside, "victim"),
      dangling: path.join(outside, "new"),
    };
    for (const [link, target] of Object.entries(links)) fs.symlinkSync(target, path.join(game, link));
    const world = () => [
      fs.readdirSync(root),
      fs.readFileSync(path.join(root, "victim"), "utf8"),
      describeTree(outside),
    ];
    const before = world();
    const chain = makeChain([list]);
    const byHand = async () =>
      createPlan({
        patches: [{ name: "1" }],
        targets: list.filter((each) => each.blocks).map((each) => ({ path: each.path, emptiedBy: 0, regions: [] })),
      });
    const applier = new IndexApplier(chain.source(), game);
    seen.add(
      await codeOf(applyPatches([{ name: "1", bytes: encodePatch(list) }], game, { ignoreMissing: true, sync: false })),
    );
    for (const make of [() => chain.plan(), byHand]) {
      seen.add(await codeOf(make().then((plan) => applier.execute(plan, { sync: false }))));
      seen.add(await codeOf(make().then((plan) => applier.repair(plan, { sync: false }))));
    }
    expect(world()).toEqual(before);
  });
  expect([...seen]).toEqual(expect.arrayContaining(["none", "UnsafeTargetPath"]));
});

test("law 6: after any damage, repair makes verify clean and restores what the plan holds", () => {
  const harm = fc.tuple(fc.nat(), fc.constantFrom("delete", "cut", "grow", "flip", "flip", "replace"), fc.nat(4000));
  return check(400, chains(), fc.array(harm, { minLength: 1, maxLength: 5 }), async (chain, harms) => {
    const plan = await planOf(chain);
    const good = chain.after();
    fc.pre(plan.targets.length > 0);
    const nameIn = (files, target) =>
      [...files.keys()].find((name) => name.toLowerCase() === target.path.toLowerCase());
    const tree = new Map(good);
    for (const [which, how, at] of harms) {
      const name = nameIn(good, plan.targets[which % plan.targets.length]);
      const old = tree.get(name) ?? Buffer.alloc(0);
      const flipped = old.map((byte, index) => (index === at % old.length ? ~byte : byte));
      const harmed = {
        cut: old.subarray(0, at),
        grow: Buffer.concat([old, noise(at)]),
        flip: flipped,
        replace: noise(at, 1),
      }[how];
      if (harmed) tree.set(name, harmed);
      else tree.delete(name);
    }
    const install = new MemoryInstall(tree);
    const manifest = JSON.parse(JSON.stringify(await new PlanVerifier(install).verify(plan)));
    await new IndexApplier(chain.source(), install).repair(plan, { manifest });
    expect((await new PlanVerifier(install).verify(plan)).damaged).toEqual([]);
    for (const target of plan.targets) {
      const [mended, wanted] = [install.snapshot(), good].map((files) => Buffer.from(files.get(nameIn(files, target))));
      const extents =
        target.emptiedBy === undefined ? [...target.regions] : [{ offset: 0, length: Number.MAX_SAFE_INTEGER }];
      for (const { offset, length } of extents) {
        expect(mended.subarray(offset, offset + length).equals(wanted.subarray(offset, offset + length))).toBe(true);
      }
    }
  });
});

test("extending a plan gives the bytes of a full build, with signing turned on or off too", () =>
  check(250, chains(EX1), fc.nat(), fc.boolean(), fc.boolean(), async (chain, cut, hadSha256, sha256) => {
    const count = 1 + (cut % chain.patches.length);
    const extend = await planOf(chain, { sha256: hadSha256 }, 0, count);
    const extended = await chain.plan({ extend, source: chain.source(), sha256 }, count);
    expect(Buffer.from(encodePlan(extended)).equals(encodePlan(await chain.plan({ sha256 })))).toBe(true);
  }));
