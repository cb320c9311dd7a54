import path from "node:path";
import { Updater } from "@zipatch/updater";
import { expect, test } from "vitest";
import { describeGame, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { serveIndexes } from "../support/indexes.ts";
import { VERSION_FILE } from "../support/installs.ts";

async function setUp() {
  const { from, cdn, expected } = await serveIndexes();
  const dir = writeTree(tempFolder(), { [`game/${VERSION_FILE}`]: "2025.01.01.0000.0000" });
  return { dir, expected, updater: new Updater({ from, dir, sources: [cdn] }), sourceless: new Updater({ from, dir }) };
}

test("latest.json serves status, verify and repair, for the repositories that are installed", async () => {
  const { dir, expected, updater, sourceless } = await setUp();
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
