import fs from "node:fs";
import path from "node:path";
import { encodePatch } from "@zipatch/format";
import { buildPlan } from "@zipatch/plan-builder";
import { describe, expect, test } from "vitest";
import { addFile, datPath, header, noise } from "../support/chains.ts";
import { tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { collectWarnings } from "../support/installs.ts";
import { makeKeys } from "../support/keys.ts";
import { buildOf, copyOf, created, dateOf, delta, history, payloadOf, Studio } from "../support/studio.ts";

const [a, b, hotfix, c, d] = [history(1), delta(10), delta(15), delta(20), delta(30)];
const BETA = { channel: "beta" };
const REPLACE = { replace: true };

/** A studio that has published each of these in turn, with a player of each release. */
async function after(...releases) {
  const studio = new Studio();
  const players = [];
  for (const [inputs, options] of releases) {
    await studio.publish(inputs, options);
    players.push(await studio.install(options?.channel));
  }
  return { studio, players };
}

/** Stable has a hotfix that came after beta's patch. */
const parted = () => after([[a, b]], [["stable", c], BETA], [[hotfix]]);

describe("a channel must install from nothing", () => {
  const GAME = 0x4e9a232b;
  const lone = (name, chunks) => ({ name, bytes: encodePatch(chunks) });

  test.each([
    ["a lone delta", b, [b.name, datPath()]],
    [
      "one that only replaces the executable",
      lone(b.name, [header(GAME), addFile("ffxiv_dx11.exe", "new")]),
      "archive",
    ],
    ["a later part of a history", { ...a, name: a.name.replace("a.patch", "b.patch") }, "later part"],
  ])("so %s is refused, and no site is made", (_, patch, words) => new Studio().refuses([patch], words));

  test("--replace is the publisher's word against that, and need not be repeated", async () => {
    const studio = new Studio();
    await studio.publish([b], REPLACE);
    expect(studio.warnings).toContainEqual(expect.stringContaining("--replace publishes it all the same"));
    await studio.publish([c]);
    expect(studio.warnings).toEqual([]);
  });

  test.each([
    [
      "a first patch that says nothing of its start",
      [lone(b.name, [header(GAME), addFile("sqpack/ffxiv/0a0000.win32.dat0", "x")])],
    ],
    ["a history with a part left out", [a, { ...b, name: a.name.replace("a.patch", "c.patch") }]],
  ])("%s gets a warning", async (_, patches) => {
    const studio = new Studio();
    await studio.publish(patches);
    expect(studio.warnings).toEqual([expect.stringMatching(/new installs will lack/i)]);
  });
});

describe("a version means one content", () => {
  test("a forgotten patch needs a newer one after it, and then heals everyone", async () => {
    const { studio, players } = await after([[a]], [[c]]);
    for (const inputs of [[b], [a, b, c]])
      await studio.refuses(inputs, [dateOf(20), `without ${b.name}`, "newer patch"]);
    await studio.publish([b, d]);
    expect(studio.warnings).toEqual([expect.stringContaining(`${b.name} goes in before`)]);
    expect(payloadOf(studio.site).repositories[0].changedVersions).toEqual([dateOf(20)]);
    await studio.expectEveryoneGets(buildOf(a, b, c, d), players);
  });

  test("with --replace, a player at the replaced version is advised to repair, and healed by the next release", async () => {
    const { studio, players } = await after([[a, c]]);
    await studio.publish([b], REPLACE);
    const { warnings, onWarning } = collectWarnings();
    expect(await studio.updater(players[0]).update({ onWarning })).toMatchObject({ bytesWritten: 0 });
    expect(warnings).toEqual([expect.stringContaining("zipatch repair")]);
    const repaired = copyOf(players[0]);
    await studio.updater(repaired).repair();
    await studio.expectEveryoneGets(buildOf(a, b, c), [repaired]);
    await studio.publish([d]);
    await studio.expectEveryoneGets(buildOf(a, b, c, d), players);
  });

  test("beta's patch is not published on stable after a hotfix, nor beta promoted over it", async () => {
    const { studio, players } = await parted();
    await studio.refuses([c], `without ${hotfix.name}`);
    await studio.refuses(["beta"], ["would lose", hotfix.name]);
    await studio.publish([c, d]);
    await studio.expectEveryoneGets(buildOf(a, b, hotfix, c, d), players);
  });

  test("beta does not pass over stable's hotfix", async () => {
    const { studio, players } = await parted();
    for (const inputs of [[d], [a, b, c, d]]) await studio.refuses(inputs, [hotfix.name, "stable.json"], BETA);
    await studio.publish(["stable", d], BETA);
    await studio.expectEveryoneGets(buildOf(a, b, hotfix, c, d), players, "beta");
  });

  test("a release at a version that another channel passes through is told to that channel too", async () => {
    const { studio } = await after([[a, b]], [["stable", hotfix, c, d], BETA]);
    const { expires } = payloadOf(studio.site, "beta");
    expect((await studio.publish([a, b, c])).upload.slice(-2)).toEqual(["beta.json", "stable.json"]);
    expect(payloadOf(studio.site, "beta").expires).toBe(expires);
    await studio.expectEveryoneGets(buildOf(a, b, hotfix, c, d), [await studio.install()], "beta");
  });

  test("that takes the other channel's own keys", async () => {
    const other = makeKeys();
    const { studio } = await after([[a, b]]);
    await studio.publish(["stable", hotfix, c, d], { ...BETA, sign: other.privateKey, trust: keys.publicKey });
    await studio.refuses([a, b, c], ["beta.json", "--sign"], { trust: other.publicKey });
  });

  test("a stale channel is not promoted, and an old job changes nothing", async () => {
    const { studio } = await after([[a, b], BETA], [["beta"]], [[c]]);
    await studio.refuses(["beta"], ["behind stable", c.name]);
    const { repositories } = payloadOf(studio.site);
    for (const inputs of [[a, b], [b], ["beta", b]])
      expect((await studio.publish(inputs)).upload).toEqual(["stable.json"]);
    expect(payloadOf(studio.site).repositories).toEqual(repositories);
  });

  test.each([
    ["ends at an older version", [[a, c]], [a, b], "newer"],
    ["leaves a hotfix out", [[a, b, hotfix]], [a, b, c], hotfix.name],
    ["has a history from before a patch that it drops", [[a, b, hotfix]], [history(12), c], hotfix.name],
    [
      "loses only a delete",
      [[a, delta(5, { more: [addFile("x", "x")] }), { ...b, bytes: encodePatch([{ type: "deleteFile", path: "x" }]) }]],
      [a, delta(5, { more: [addFile("x", "x")] }), c],
      b.name,
    ],
  ])("a chain that %s is refused", async (_, first, second, words) => {
    await (await after(first)).studio.refuses(second, words);
  });

  test.each([
    ["a newer history", [history(25), d]],
    ["a roll-up", [a, delta(30, { covers: [10, 20], more: [{ type: "deleteFile", path: "extra/readme.txt" }] })]],
  ])("%s needs no flag, and takes the files that only dropped patches had", async (_, chain) => {
    const withFile = delta(20, { more: [addFile("extra/readme.txt", "old")] });
    const { studio, players } = await after([[a, b]], [[withFile]]);
    await studio.publish(chain);
    expect(studio.warnings).toEqual([]);
    await studio.expectEveryoneGets(buildOf(...chain), players);
  });

  test("a history at the channel's own version is taken only if it gives the same files", async () => {
    const { studio, players } = await after([[a, b]]);
    await studio.refuses([history(10)], [dateOf(10), datPath()]);
    const same = history(10, buildOf(a, b).get(datPath()));
    await studio.publish([same]);
    await studio.publish([c]);
    expect(payloadOf(studio.site).repositories[0].changedVersions).toBeUndefined();
    await studio.expectEveryoneGets(buildOf(a, b, c), players);
  });

  test("a new channel that lacks a repository gives a warning", async () => {
    const game = makeGame(1000);
    const studio = new Studio();
    await studio.publish([game.tree(1)]);
    await studio.publish([game.tree(2, 1, ["ex1"])], BETA);
    expect(studio.warnings).toEqual([expect.stringContaining("lacks boot, game, ex2")]);
  });
});

describe("a way back", () => {
  const bad = delta(20, { more: [addFile("new/folder/crash.dll", "bad")] });

  test("is taken from a version that --replace has withdrawn, which loses its files", async () => {
    const { studio, players } = await after([[a, b]], [[bad]]);
    await studio.publish([a, b], REPLACE);
    expect(payloadOf(studio.site).repositories[0]).toMatchObject({
      latest: dateOf(10),
      withdrawnVersions: [dateOf(20)],
    });
    await studio.expectEveryoneGets(buildOf(a, b), [copyOf(players[1])]);
    await studio.refuses([delta(20, { take: 1 })], "never changes", REPLACE);
    await studio.publish([d]);
    await studio.expectEveryoneGets(buildOf(a, b, d), players);
  });

  test("from beta needs --allow-downgrade, and then leaves none of beta's files", async () => {
    const { studio, players } = await after([[a, b]], [["stable", bad], BETA]);
    await expect(studio.install("stable", players[1])).rejects.toMatchObject({ code: "Downgrade" });
    await studio.updater(players[1], "stable", { allowDowngrade: true }).update();
    await studio.expectEveryoneGets(buildOf(a, b), players);
  });

  test.each([
    ["alpha", "beta"],
    ["1.0.0-rc1", "1.0.0"],
  ])("to %s from %s is not taken by an older channel", async (first, second) => {
    const builds = [{ "game.exe": "one" }, { "game.exe": "two" }];
    const { studio } = await after([[await created(first, {}, builds[0])], { versionFile: "version.txt" }]);
    const from = path.join(copyOf(studio.site), "stable.json");
    await studio.publish([await created(second, ...builds)]);
    await expect(studio.updater(await studio.install(), "", { from }).update()).rejects.toMatchObject({
      code: "Downgrade",
      installed: second,
    });
  });

  test("does not delete a file that has moved to another repository", async () => {
    const studio = new Studio();
    const main = { repository: "main", versionFile: "version.txt" };
    const [first, second] = [await created("1", {}, { a: "a" }), await created("2", { a: "a" }, { a: "a", map: "m" })];
    await studio.publish([first, second], main);
    const player = await studio.install();
    await studio.publish([await created("1", {}, { map: "m" })], { repository: "dlc", versionFile: "dlc.ver" });
    await studio.publish([first], { ...main, ...REPLACE });
    await studio.expectEveryoneGets({ a: "a", map: "m" }, [player]);
  });
});

describe("created patches", () => {
  const build = (number) => ({
    "game.exe": `program ${number}`,
    "data.pak": Buffer.from(noise(5000)).fill(number, 2000, 2100),
  });
  const step = (number, from = number - 1) => created(`v${number}`, from === 0 ? {} : build(from), build(number));
  const OTHER_GAME = { versionFile: "version.txt" };

  test.each([
    [
      "with one left out",
      async () => [await step(1), await step(3)],
      "v3.patch was not made from the build that v1.patch gives",
    ],
    ["out of order", async () => [await step(1), await step(3), await step(2)], "the build that v2.patch gives"],
    [
      "from the wrong old build",
      async () => [await step(1), await step(2), await step(3, 1)],
      "here it follows v2.patch",
    ],
    [
      "from a build that a full one has replaced",
      async () => [await step(1), await step(2, 0), await step(3, 1)],
      "v1.patch gives",
    ],
  ])("%s are refused by publish and by plan", async (_, patchesOf, words) => {
    const patches = await patchesOf();
    await new Studio().refuses(patches, words, OTHER_GAME);
    await expect(buildPlan(patches)).rejects.toMatchObject({
      code: "InvalidField",
      message: expect.stringContaining(words),
    });
  });

  test("are checked against the site, and against a plan that is extended", async () => {
    const first = await step(1);
    const { studio, players } = await after([[first], OTHER_GAME]);
    await studio.refuses([await step(3)], "v3.patch");
    await expect(buildPlan([await step(3)], { extend: await buildPlan([first]) })).rejects.toThrow("v3.patch");
    await studio.publish([await step(2), await step(3)]);
    await studio.expectEveryoneGets(build(3), players);
  });

  test("cannot begin a channel unless made from an empty folder, even where they hold each file whole", async () => {
    await new Studio().refuses([await created("v2", { a: "1", b: "b" }, { a: "2", b: "b" })], "not empty", OTHER_GAME);
  });

  test.each([
    ["the game", build(1), build(2)],
    ["the add-on", { dlc: "1" }, { dlc: "2" }],
    ["both", { ...build(1), dlc: "1" }, { ...build(2), dlc: "2" }],
  ])("may follow an add-on from %s", async (_, old, next) => {
    const patches = [await step(1), await created("v1.1", {}, { dlc: "1" }), await created("v2", old, next)];
    const { studio } = await after([patches, OTHER_GAME]);
    await studio.expectEveryoneGets({ ...build(1), dlc: "1", ...next }, []);
  });

  test("of a folder are put in the order of their versions", async () => {
    const folder = tempFolder();
    const names = ["1.0", "1.1.0-beta.2", "1.1.0-beta.10", "1.1", "1.1.1"];
    for (const [index, name] of names.entries())
      fs.copyFileSync(await step(index + 1), path.join(folder, `${name}.patch`));
    const { studio } = await after([[folder], OTHER_GAME]);
    const typedByInstaller = writeTree(tempFolder(), { ...build(4), "version.txt": "1.1.0.0" });
    expect(await studio.updater(copyOf(typedByInstaller)).status()).toMatchObject({
      repositories: [{ state: "outdated" }],
    });
    await studio.expectEveryoneGets(build(5), [typedByInstaller]);
  });
});
