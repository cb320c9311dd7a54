// Retail patches do not say what they follow, so a mirror compares its release with a real install.
import path from "node:path";
import { expect, test } from "vitest";
import { addFile, datPath } from "../support/chains.ts";
import { describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, makeGame } from "../support/game.ts";
import { buildOf, delta, history, StatelessStudio, Studio } from "../support/studio.ts";

const installOf = (...patches) => path.dirname(writeTree(path.join(tempFolder(), "game"), buildOf(...patches)));
const [a, b, c] = [history(1), delta(10), delta(20)];

test("a release that has missed a patch is refused, even with replace", async () => {
  const studio = new Studio();
  await studio.publish([a]);
  const root = installOf(a, b, c);
  for (const replace of [false, true]) await studio.refuses([c], datPath(), { expect: root, replace });
  await studio.publish([b, c], { expect: root });
  await studio.expectEveryoneGets(buildOf(a, b, c), []);
});

test("a missed patch that only adds an archive is noticed", async () => {
  const adding = delta(10, { more: [addFile(datPath(1), "new")] });
  const covering = delta(20, { covers: [10] });
  await new Studio().refuses([a, covering], datPath(1), { expect: installOf(a, adding, covering) });
});

test("a whole game is compared by a job that keeps nothing, and the install is only read", async () => {
  const game = makeGame();
  const studio = await StatelessStudio.start();
  await studio.release([game.tree(3)]);
  const root = writeTree(game.installed(), { "game/screenshots/1.png": "the player's own" });
  const before = describeTree(root);
  await studio.prepare([game.tree(4, 3)], { expect: root });
  expect(describeTree(root)).toEqual(before);
  flipByte(path.join(root, dataPathOf("ex2")), 70_000);
  await expect(studio.prepare([game.tree(4, 3)], { expect: root })).rejects.toThrow(/ex2.*does not give/);
});

test("a folder that is no install of the game proves nothing", async () => {
  await new Studio().refuses([a], "does not give", { expect: tempFolder() });
  await new Studio().refuses([a], "is not a folder", { expect: import.meta.filename });
});
