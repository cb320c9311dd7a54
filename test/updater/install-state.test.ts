import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import path from "node:path";
import { encodePatch } from "@zipatch/format";
import { applyPatches } from "@zipatch/index-applier";
import { Updater } from "@zipatch/updater";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addFile, header, versionOf } from "../support/chains.ts";
import { json, startCli, zipatch } from "../support/cli.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, keys, makeGame, RELEASES, versionPathOf } from "../support/game.ts";
import { collectWarnings, pauseAfter, versionIn } from "../support/installs.ts";
import { serve } from "../support/server.ts";
import { delta, history, Studio } from "../support/studio.ts";

const game = makeGame(20_000);

async function channel() {
  const from = path.join(await game.published(), "stable.json");
  const trust = path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");
  return {
    args: [from, "--trust", trust],
    updater: (dir, more) => new Updater({ from, trust: keys.publicKey, dir, ...more }),
  };
}

async function expectRefusal(root, work, code, words) {
  const before = describeTree(root);
  await expect(work()).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
  expect(describeTree(root)).toEqual(before);
}

describe("a list, over a repair that is unfinished,", () => {
  async function halfRepaired() {
    const root = game.installed(RELEASES);
    fs.rmSync(path.join(root, dataPathOf("game")));
    await expect(
      (await channel()).updater(root, { repositories: ["game"] }).repair(pauseAfter(-1)),
    ).rejects.toMatchObject({ code: "Cancelled" });
    return root;
  }

  test("does not call the install current, though it has no rows for it", async () => {
    const dir = await halfRepaired();
    const { warnings, onWarning } = collectWarnings();
    const updater = new Updater({ from: "", dir });
    expect(await updater.status()).toMatchObject({
      isCurrent: false,
      repositories: [{ name: "game", state: "unfinished" }],
    });
    expect(await updater.update({ onWarning })).toMatchObject({
      unfinished: ["game"],
      repositories: [{ version: undefined }],
    });
    expect(warnings).toEqual([expect.stringContaining("game has an unfinished update")]);
    expect(await new Updater({ from: "", dir, repositories: ["boot"] }).status()).toMatchObject({ isCurrent: true });
  });

  test("wipes it with a history only if the list is current", async () => {
    const dir = await halfRepaired();
    const { url } = await serve(game.tree());
    await expectRefusal(
      dir,
      () => new Updater({ from: game.list(url, { count: 2 }), dir }).update(),
      "UnknownVersion",
      "current list",
    );
    await new Updater({ from: game.list(url), dir }).update();
    expect(describeTree(dir)).toEqual(game.described());
  });
});

test("a dry run from a list does not claim to know what changes", async () => {
  const list = path.join(
    writeTree(tempFolder(), { "list.txt": game.list("http://127.0.0.1:1/", { first: 1 }) }),
    "list.txt",
  );
  const args = ["update", list, "--dir", game.installed(1), "--dry-run", "--source", game.tree()];
  expect((await zipatch(...args)).stdout).toMatch(/Would apply 12 patches, fetching [\d.]+ kB\. A list does not tell/);
  expect(await json(args)).toMatchObject({ changesUnknown: true, bytesToWrite: null });
});

describe("a channel's repair", () => {
  test("at a version that the chain has dropped runs all its deletes", async () => {
    const root = writeTree(game.installed(1), { [versionPathOf("boot")]: "2025.01.01.0000.0007" });
    await (await channel()).updater(root).repair();
    expect(describeTree(root)).toEqual(game.described());
  });

  test("names the player's own files that a RemoveAll takes", async () => {
    const studio = new Studio();
    await studio.publish([history(1)]);
    const root = writeTree(await studio.install(), { "game/sqpack/ex1/mod.dat": "mine" });
    await studio.publish([history(5), delta(6)]);
    const strays = { straysDeleted: ["game/sqpack/ex1/mod.dat"] };
    expect(await studio.updater(root).dryRun({ repair: true })).toMatchObject(strays);
    expect(await studio.updater(root).repair()).toMatchObject(strays);
  });
});

test("a run on some files does not make a new install forget its expansions", async () => {
  const { updater } = await channel();
  const root = tempFolder();
  await expect(updater(root).update(pauseAfter(0))).rejects.toMatchObject({ code: "Cancelled" });
  await updater(root).update({ only: ["boot/**"] });
  await updater(root).update();
  expect(describeTree(root)).toEqual(game.described());
});

test.skipIf(process.platform === "win32")(
  "a new install's own folders are synced before its version is written",
  async () => {
    const { updater } = await channel();
    const above = fs.realpathSync(tempFolder());
    const root = path.join(above, "new", "root");
    const synced = new Set();
    const open = fs.openSync;
    const spy = vi.spyOn(fs, "openSync").mockImplementation((file, flags, ...rest) => {
      if (flags === "r" && fs.existsSync(path.join(root, "game")) && !versionIn(root, versionPathOf("game")))
        synced.add(file);
      return open(file, flags, ...rest);
    });
    syncBuiltinESMExports();
    onTestFinished(() => {
      spy.mockRestore();
      syncBuiltinESMExports();
    });
    await updater(root).update();
    expect([...synced]).toEqual(expect.arrayContaining([above, path.dirname(root), root, path.join(root, "game")]));
  },
);

describe("the wrong folder", () => {
  test("a new install says so first, with its place and size", async () => {
    const { args } = await channel();
    const dir = path.join(tempFolder(), "FFXVI");
    const { status, stderr } = await zipatch("update", ...args, "--dir", dir);
    expect([status, stderr.replace(/[\d.]+ kB/, "SIZE")]).toEqual([
      0,
      `This is a new install into ${dir}, with SIZE to download.\n`,
    ]);
    expect((await zipatch("update", ...args, "--dir", dir)).stderr).toBe("");
  });

  test("verify and repair say that there is no install", async () => {
    const { args } = await channel();
    const dir = tempFolder();
    expect(await zipatch("verify", ...args, "--dir", dir)).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("holds no install"),
    });
    expect(await zipatch("repair", ...args, "--dir", dir)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("makes a new install"),
    });
  });

  test("the folder above an install is refused, and that one named", async () => {
    const { updater } = await channel();
    const above = tempFolder();
    const root = writeTree(path.join(above, "A Realm Reborn"), game.root(2));
    for (const method of ["status", "update", "verify", "repair"]) {
      await expectRefusal(above, () => updater(above)[method](), "InvalidField", root);
    }
    await expectRefusal(above, () => new Updater({ from: "", dir: above }).update(), "InvalidField", root);
  });

  test("a ~ that no shell has expanded is the home folder", async () => {
    const { args } = await channel();
    const [cwd, home] = [tempFolder(), tempFolder()];
    await startCli(["update", ...args, "--dir=~/game"], { cwd, env: { HOME: home, USERPROFILE: home } }).ended;
    expect([describeTree(cwd), describeTree(path.join(home, "game"))]).toEqual([{}, game.described()]);
  });

  test.each([
    ["Chinese", { "sdo/sdologin/Launcher.exe": "" }, 0xc38effbc],
    ["Korean", { "boot/FFXIV_Boot.exe": "" }, 0xde199059],
  ])(
    "the %s game takes only its own region's patches, and the global game none of those",
    async (region, marks, id) => {
      const root = writeTree(game.installed(1, ["game"]), marks);
      const { updater } = await channel();
      const list = new Updater({ from: game.list("http://127.0.0.1:1/", { first: 1 }), dir: root });
      for (const work of [() => updater(root).update(), () => updater(root).repair(), () => list.update()]) {
        await expectRefusal(root, work, "InvalidField", `holds the ${region} game`);
      }
      const own = [{ name: `D${versionOf(1)}.patch`, bytes: encodePatch([header(id), addFile("a", "a")]) }];
      await applyPatches(own, path.join(root, "game"));
      const global = game.installed(1);
      await expectRefusal(
        global,
        () => applyPatches(own, path.join(global, "game")),
        "InvalidField",
        "holds the global game",
      );
    },
  );
});
