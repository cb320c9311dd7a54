// The commands of the publishers' pages run as they stand.
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { versionOf } from "../support/chains.ts";
import { findProgram, ok } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { makeGame } from "../support/game.ts";
import { blocksOf, expectToRun } from "../support/guides.ts";
import { serve } from "../support/server.ts";

const game = makeGame();
const BUILDS = { "v1/game.exe": "one", "v1/data.pak": "same", "v2/game.exe": "two", "v2/data.pak": "same" };
const PUBLISHERS = ["Another game", "A mirror of", "A community"];

async function installFrom(home, site = "site") {
  const root = tempFolder();
  await ok(
    "update",
    path.join(home, site, "stable.json"),
    "--dir",
    root,
    "--trust",
    path.join(home, "release.pub.pem"),
  );
  return root;
}

async function expectBuild(home, site, build) {
  const { "version.txt": _, ...files } = describeGame(await installFrom(home, site));
  expect(files).toEqual(describeTree(path.join(home, build)));
}

describe.runIf(process.platform !== "win32" && findProgram("rclone"))("the publishing guide", () => {
  const [keygen, ...blocks] = blocksOf("publishing.md", "sh");
  const ofPublishers = PUBLISHERS.flatMap((heading) => blocksOf("publishing.md", "sh", heading));
  const forAll = blocks.filter((code) => !ofPublishers.includes(code));

  /** Runs one publisher's section and then all that follow, in which the last release is withdrawn. */
  async function follow(heading, home, version) {
    const { url } = await serve(path.join(home, "bucket"));
    await expectToRun([keygen, ...blocksOf("publishing.md", "sh", heading), "cp -R site first"].join("\n"), home);
    const RELEASE_KEY = fs.readFileSync(path.join(home, "release.pem"), "utf8");
    await expectToRun(forAll.join("\n"), home, {
      BUCKET: "bucket",
      SITE_URL: url.slice(0, -1),
      VERSION: version,
      RELEASE_KEY,
    });
  }

  test("for a game's own publisher", async () => {
    const home = writeTree(tempFolder(), BUILDS);
    await follow(PUBLISHERS[0], home, "1.1.0");
    await expectBuild(home, "first", "v2");
    await expectBuild(home, "mirror", "v1");
  });

  test("for a mirror of the retail chain", async () => {
    const home = tempFolder();
    fs.renameSync(game.tree(3, 0, ["ex1"]), path.join(home, "patches"));
    fs.renameSync(game.tree(4, 3, ["ex1"]), path.join(home, "incoming"));
    fs.renameSync(game.installed(), path.join(home, "FFXIV"));
    await follow(PUBLISHERS[1], home, versionOf(3));
    expect(describeTree(await installFrom(home, "first"))).toEqual(game.described(4, ["ex1"]));
    expect(describeTree(await installFrom(home, "mirror"))).toEqual(game.described(3, ["ex1"]));
  });

  test("for a community that publishes plans alone", async () => {
    const { url } = await serve(game.tree());
    const home = writeTree(tempFolder(), { "list.txt": game.list(url, { count: 3 }), "next-list.txt": game.list(url) });
    await expectToRun([keygen, ...blocksOf("publishing.md", "sh", PUBLISHERS[2])].join("\n"), home);
    expect(describeTree(await installFrom(home))).toEqual(game.described());
  });
});

test.runIf(process.platform !== "win32")("the page on patches and single plans", async () => {
  const home = writeTree(tempFolder(), { ...BUILDS, "list.txt": game.list((await serve(game.tree())).url) });
  fs.renameSync(game.chains.ex1.onDisk().folder, path.join(home, "ex1"));
  await expectToRun(["zipatch keygen -o release", ...blocksOf("patches.md", "sh")].join("\n"), home);
  await expectBuild(home, "site", "v2");
  const carried = game.installed(1, ["ex1"]);
  await ok("patch", path.join(home, "D2025.01.04.0000.0000.patch"), "--dir", path.join(carried, "game"));
  for (const root of [carried, path.join(home, "FFXIV")])
    expect(describeTree(root)).toEqual(game.described(4, ["ex1"]));
});
