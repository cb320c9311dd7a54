import fs from "node:fs";
import path from "node:path";
import { Updater } from "@zipatch/updater";
import { expect, test } from "vitest";
import { describeGame, fixture, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { VERSION_FILE } from "../support/installs.ts";
import { serve } from "../support/server.ts";

const folder = fixture("xivlauncher-index");
const { index, expected } = JSON.parse(fs.readFileSync(path.join(folder, "case.json"), "utf8"));
const latest = { ex1: "D2025.01.03.0000.0000", ex1Revision: 0, ex2: "H2025.01.01.0000.0000a", ex2Revision: 0 };

async function setUp() {
  const patches = fs.readdirSync(folder).filter((name) => name.endsWith(".patch"));
  const cdn = await serve(
    writeTree(
      tempFolder(),
      new Map(patches.map((name) => [`game/ex1/6b936f08/${name}`, fs.readFileSync(path.join(folder, name))])),
    ),
  );
  const indexes = await serve(
    writeTree(tempFolder(), {
      "latest.json": JSON.stringify(latest),
      [`ex1/${index}`]: fs.readFileSync(path.join(folder, index)),
    }),
  );
  const dir = writeTree(tempFolder(), { [`game/${VERSION_FILE}`]: "2025.01.01.0000.0000" });
  const from = `${indexes.url}latest.json`;
  return { dir, updater: new Updater({ from, dir, sources: [cdn.url] }), sourceless: new Updater({ from, dir }) };
}

test("latest.json serves status, verify and repair, for the repositories that are installed", async () => {
  const { dir, updater, sourceless } = await setUp();
  expect((await sourceless.status()).repositories).toMatchObject([
    { state: "outdated", latest: "2025.01.03.0000.0000" },
    { state: "available" },
  ]);
  await expect(sourceless.repair()).rejects.toMatchObject({
    code: "InvalidField",
    message: expect.stringContaining("--source"),
  });
  await updater.repair();
  expect([describeGame(path.join(dir, "game")), (await sourceless.status()).isCurrent]).toEqual([expected, true]);
  flipByte(path.join(dir, "game/movie/ex1/00004.bk2"), 9);
  expect((await sourceless.verify()).damaged).toMatchObject([{ path: "game/movie/ex1/00004.bk2", repository: "ex1" }]);
});

test("an install that is newer than the indexes is not damaged", async () => {
  const { dir, updater } = await setUp();
  writeTree(dir, { [`game/${VERSION_FILE}`]: "2025.06.01.0000.0000" });
  for (const method of ["status", "verify", "repair"]) {
    await expect(updater[method]()).rejects.toMatchObject({ code: "Downgrade" });
  }
});
