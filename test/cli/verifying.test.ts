import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { datPath } from "../support/chains.ts";
import { fails, json, ok, startCli, zipatch } from "../support/cli.ts";
import { describeGame, describeTree, fixture, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { chain, planned, versionIn } from "./setup.ts";

test("verify finds damage with exit 1, and --only limits it, repair and apply", async () => {
  const { plan, game, args } = await planned();
  await ok("apply", ...args, "--only", "**/*.bk2", "--only", "readme.txt");
  expect(Object.keys(describeTree(game)).sort()).toEqual(["movie", "movie/ex1", "movie/ex1/00004.bk2", "readme.txt"]);
  await ok("verify", plan, "--dir", game, "--only", "movie/**");
  flipByte(path.join(writeTree(game, { "mod.txt": "x" }), "readme.txt"), 0);
  expect(await json(["verify", plan, "--dir", game, "--strays"])).toMatchObject({
    status: 1,
    ok: false,
    strays: ["mod.txt"],
    damaged: [
      { path: "readme.txt", reason: "badRegions" },
      { path: datPath(), reason: "missing" },
    ],
  });
  expect(await ok("repair", ...args, "--only", "*.txt")).toMatchObject({ filesWritten: 1, version: null });
  await ok("repair", ...args);
  await ok("verify", plan, "--dir", game);
});

test("verify with an older plan advises a newer one, and no repair", async () => {
  const { files, folder, plan, game } = chain.onDisk();
  await ok("plan", files[0], "-o", plan);
  await ok("patch", folder, "--dir", game);
  const { status, stdout } = await zipatch("verify", plan, "--dir", game);
  expect([status, stdout.includes("Get a newer plan"), stdout.includes("repair")]).toEqual([1, true, false]);
});

test("verify keeps its exit code when its reader leaves", async () => {
  const { child, ended } = startCli(["verify", (await planned()).plan, "--dir", tempFolder()]);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ status: 1, stderr: "" });
});

describe("an XIVLauncher index", () => {
  const folder = fixture("xivlauncher-index");
  const { index, expected } = JSON.parse(fs.readFileSync(path.join(folder, "case.json"), "utf8"));

  test.each(["apply", "repair"])("serves %s, verify, cat and inspect under any name", async (command) => {
    const root = writeTree(tempFolder(), { renamed: fs.readFileSync(path.join(folder, index)) });
    const plan = path.join(root, "renamed");
    const game = path.join(root, "game");
    await ok(command, plan, "--dir", game, "--source", folder);
    expect([describeGame(game), versionIn(game)]).toEqual([expected, "2025.01.03.0000.0000"]);
    expect(
      (await zipatch("cat", plan, datPath(), "--source", folder)).bytes.equals(
        fs.readFileSync(path.join(game, datPath())),
      ),
    ).toBe(true);
    flipByte(path.join(game, "movie/ex1/00004.bk2"), 9);
    expect(await json(["verify", plan, "--dir", game])).toMatchObject({
      status: 1,
      damaged: [{ reason: "badRegions", regions: [0] }],
    });
    expect(await ok("inspect", plan)).toMatchObject({ kind: "index", repository: "ex1", patchBytes: null });
  });

  test("cannot be extended", async () => {
    await fails(
      3,
      "InvalidField",
      "plan",
      chain.onDisk().files[2],
      "--extend",
      path.join(folder, index),
      "-o",
      path.join(tempFolder(), "plan"),
    );
  });
});
