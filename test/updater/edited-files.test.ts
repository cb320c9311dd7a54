// An update that changes a part of a file which the player has edited must not leave a mix of the two.
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { MIB, noise } from "../support/chains.ts";
import { flipByte } from "../support/folders.ts";
import { created, Studio } from "../support/studio.ts";

const changed = (bytes, offset) => Buffer.from(bytes).fill(7, offset, offset + 100);

/** A player at the next to last release. After many releases, the update is made from a tail. */
async function playerBeforeChange(size, releases) {
  const studio = new Studio();
  const content = noise(size);
  let build = {};
  let dir = "";
  for (let number = 1; number <= releases; number++) {
    if (number === releases) dir = await studio.install();
    const settings = number === releases ? changed(content, 30_000) : content;
    const parts = Array.from({ length: 200 }, (_, index) => [`parts/${index}`, `${index}`]);
    const next = {
      ...Object.fromEntries(releases > 2 ? parts : []),
      "game.exe": `${number}`,
      "settings.bin": settings,
    };
    await studio.publish([await created(`1.${number}`, build, next)], { versionFile: "version.txt" });
    build = next;
  }
  const warnings = [];
  const update = () => studio.updater(dir).update({ sync: false, onWarning: (text) => warnings.push(text) });
  return { studio, dir, build, warnings, update, file: path.join(dir, "settings.bin") };
}

describe.each([
  ["the whole plan", 2],
  ["a tail", 3],
])("from %s", (_, releases) => {
  test.each([
    ["a byte is changed", (file) => flipByte(file, 50_000)],
    ["bytes are added", (file) => fs.appendFileSync(file, "more")],
    ["bytes are cut off", (file) => fs.truncateSync(file, 59_000)],
  ])("a small file in which %s ends as the release has it, and is named", async (_name, edit) => {
    const { studio, dir, build, warnings, update, file } = await playerBeforeChange(60_000, releases);
    edit(file);
    await update();
    expect(warnings).toEqual([expect.stringContaining("settings.bin has been changed")]);
    await studio.expectEveryoneGets(build, [dir]);
  });

  test("a small file that is as it was gets only the change", async () => {
    const { warnings, update } = await playerBeforeChange(60_000, releases);
    expect((await update()).bytesFetched).toBeLessThan(5000);
    expect(warnings).toEqual([]);
  });
});

test("a large file of another length gets a warning that advises a repair", async () => {
  const { studio, dir, build, warnings, update, file } = await playerBeforeChange(9 * MIB, 2);
  fs.appendFileSync(file, "a mod");
  await update();
  expect(warnings).toEqual([expect.stringMatching(/settings\.bin is longer.*repair/)]);
  await studio.updater(dir).repair();
  await studio.expectEveryoneGets(build, [dir]);
});
