import fs from "node:fs";
import path from "node:path";
import { publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { versionOf } from "../support/chains.ts";
import { describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, keys, makeGame, NAMES, RELEASES, versionPathOf } from "../support/game.ts";
import { pauseAfter, systemError } from "../support/installs.ts";
import { makeKeys } from "../support/keys.ts";
import { serve } from "../support/server.ts";

const game = makeGame();
const LATEST = versionOf(RELEASES - 1);

async function served(behave, count = RELEASES, options = {}) {
  const site = await game.published(count, options);
  const { url, log } = await serve(site, behave);
  const updaterOf = (dir, more = {}) => new Updater({ from: `${url}stable.json`, trust: keys.publicKey, dir, ...more });
  return { site, url, log, updaterOf };
}

describe("status", () => {
  test("makes one request, and gives each repository's versions and download", async () => {
    const { updaterOf, log } = await served();
    const root = writeTree(game.installed(2, ["game", "ex1"]), game.root(RELEASES, ["boot"]));
    const status = await updaterOf(root).status();
    expect(log.requests).toHaveLength(1);
    expect(status).toMatchObject({
      isCurrent: false,
      repositories: [
        { name: "boot", state: "current", installed: LATEST, latest: LATEST, downloadBytes: 0 },
        { name: "game", state: "outdated", installed: versionOf(1), latest: LATEST },
        { name: "ex1", state: "outdated" },
        { name: "ex2", state: "available", installed: undefined },
      ],
    });
    const { bytesFetched, available } = await updaterOf(root).update();
    expect([Math.round(bytesFetched / status.downloadBytes), available]).toEqual([1, ["ex2"]]);
    expect(describeTree(root)).toEqual(game.described(RELEASES, ["boot", "game", "ex1"]));
  });

  test("of a current install is one request, and so is its update", async () => {
    const { updaterOf, log } = await served();
    const updater = updaterOf(game.installed(RELEASES));
    expect([(await updater.status()).isCurrent, (await updater.update()).bytesWritten, log.requests.length]).toEqual([
      true,
      0,
      2,
    ]);
  });
});

describe("update", () => {
  test.each([0, 1, 2, 3])("from release %d gives the latest, under one bar that only goes on", async (count) => {
    const { updaterOf } = await served();
    const root = game.installed(count);
    const events = [];
    await updaterOf(root).update({ onProgress: (event) => events.push(event), onWarning: (text) => expect.fail(text) });
    expect(describeTree(root)).toEqual(game.described());
    const done = events.map(({ bytesDone }) => bytesDone);
    expect([...new Set(events.map(({ repository }) => repository))]).toEqual(NAMES);
    expect([done, new Set(events.map(({ bytesTotal }) => bytesTotal))]).toEqual([
      done.toSorted((a, b) => a - b),
      new Set([done.at(-1)]),
    ]);
  });

  test("takes a tail where that is much smaller than the whole plan", async () => {
    const { updaterOf, log } = await served();
    const planBytes = async (count) => {
      log.requests.length = 0;
      await updaterOf(game.installed(count)).update();
      return log.requests
        .filter(({ name }) => name.endsWith(".plan"))
        .reduce((sum, { bytesSent }) => sum + bytesSent, 0);
    };
    expect(await planBytes(3)).toBeLessThan((await planBytes(0)) / 4);
  });

  test.each([
    [
      "a version that the chain has dropped",
      (root) => writeTree(root, { [versionPathOf("ex1")]: "2025.01.03.0000.0001" }),
    ],
    ["a garbled version", (root) => writeTree(root, { [versionPathOf("ex1")]: "\0\0\0" })],
    ["a lost version file", (root) => fs.rmSync(path.join(root, versionPathOf("ex1")))],
    ["a missing file that no later patch writes", (root) => fs.rmSync(path.join(root, `${dataPathOf("ex1")}.index`))],
    [
      "a short file that no later patch writes",
      (root) => fs.truncateSync(path.join(root, `${dataPathOf("ex1")}.index`), 2999),
    ],
    ["a short file", (root) => fs.truncateSync(path.join(root, dataPathOf("ex1")), 190_000)],
  ])("ends current from %s, with little fetched", async (_, harm) => {
    const { updaterOf } = await served();
    const root = game.installed(3);
    harm(root);
    expect((await updaterOf(root).update()).bytesFetched).toBeLessThan(100_000);
    expect(describeTree(root)).toEqual(game.described());
  });

  test("that is paused on an empty root remembers what it set out to get", async () => {
    const { updaterOf } = await served();
    for (const repositories of [undefined, ["boot", "game", "ex2"]]) {
      const root = tempFolder();
      await expect(updaterOf(root, { repositories }).update(pauseAfter(0))).rejects.toMatchObject({
        code: "Cancelled",
      });
      await updaterOf(root).update();
      expect(describeTree(root)).toEqual(game.described(RELEASES, repositories));
    }
  });

  test.each([
    [
      "a held file",
      "Io",
      () => {
        const open = fs.openSync;
        return vi.spyOn(fs, "openSync").mockImplementation((file, flags, ...rest) => {
          if (String(file).endsWith("020200.win32.dat0") && flags === fs.constants.O_WRONLY) {
            throw systemError("ETXTBSY");
          }
          return open(file, flags, ...rest);
        });
      },
    ],
    [
      "room for each repository but not for all",
      "InsufficientSpace",
      () => vi.spyOn(fs, "statfsSync").mockReturnValue({ bavail: 1, bsize: 5, blocks: 1 }),
    ],
  ])("changes no repository where the last meets %s", async (_, code, mock) => {
    const { updaterOf } = await served();
    const root = game.installed(3);
    const spy = mock();
    onTestFinished(() => spy.mockRestore());
    await expect(updaterOf(root).update()).rejects.toMatchObject({ code });
    expect(describeTree(root)).toEqual(game.described(3));
  });

  test.each([
    ["a copy of the site", (site) => site, 1],
    ["patches in the retail layout", () => game.tree(), 1 + NAMES.length],
  ])("tries %s first", async (_, copyOf, requests) => {
    const { site, updaterOf, log } = await served();
    const root = tempFolder();
    await updaterOf(root, { sources: [copyOf(site)] }).update();
    expect([describeTree(root), log.requests.length]).toEqual([game.described(), requests]);
  });

  test("clears away what a run left that was killed after its last version", async () => {
    const { updaterOf } = await served();
    const lock = ".zipatch/lock-1-0_0-live_00";
    const root = writeTree(game.installed(RELEASES), {
      [lock]: "",
      [`game/${lock}`]: "",
      "boot/.zipatch/checkpoint-sequential.json": "{",
    });
    await updaterOf(root).update();
    expect(describeTree(root)).toEqual(game.described());
  });

  test("has a dry run, whose paths are relative to the root", async () => {
    const { updaterOf } = await served();
    const root = game.installed(1);
    const { deletes, writes } = await updaterOf(root).dryRun();
    expect(deletes).toEqual(NAMES.map((name) => `${dataPathOf(name)}.old`));
    expect(writes).toContainEqual({ path: `${dataPathOf("ex2")}.new`, bytes: 3 });
    expect(describeTree(root)).toEqual(game.described(1));
  });
});

describe("verify and repair", () => {
  test("cover the root, and leave what no repository knows", async () => {
    const { updaterOf } = await served();
    const strays = { "game/sqpack/ex1/mod.dat": "mine", "notes.txt": "mine" };
    const root = writeTree(game.installed(RELEASES), strays);
    for (const name of ["boot", "ex2"]) flipByte(path.join(root, dataPathOf(name)), 0);
    expect(await updaterOf(root).verify({ strays: true })).toMatchObject({
      isClean: false,
      damaged: [{ path: dataPathOf("boot"), repository: "boot" }, { path: dataPathOf("ex2") }],
      strays: Object.keys(strays),
      repositories: NAMES.map((name) => ({ name, isClean: name === "game" || name === "ex1" })),
    });
    expect(await updaterOf(root, { repositories: ["game"] }).verify({ strays: true })).toMatchObject({
      isClean: true,
      strays: Object.keys(strays),
    });
    expect(await updaterOf(root).repair({ only: ["boot/**"] })).toMatchObject({ filesWritten: 1 });
    expect(await updaterOf(root).repair()).toMatchObject({ filesWritten: 1 });
    expect(describeTree(root)).toEqual(describeTree(writeTree(game.installed(RELEASES), strays)));
  });

  test("a repair of an outdated install also deletes what the later patches do", async () => {
    const root = game.installed(1);
    await (await served()).updaterOf(root).repair();
    expect(describeTree(root)).toEqual(game.described());
  });

  test("a patch that one repository has lost does not keep the others damaged", async () => {
    const { updaterOf } = await served(({ url }) => (/boot.*H2025/.test(url.pathname) ? { status: 404 } : undefined));
    const root = game.installed(RELEASES);
    for (const name of ["boot", "ex2"]) flipByte(path.join(root, dataPathOf(name)), 0);
    await expect(updaterOf(root).repair()).rejects.toMatchObject({
      code: "Network",
      message: expect.stringContaining("ffxivboot.exe"),
    });
    expect((await updaterOf(root).verify()).damaged).toMatchObject([{ repository: "boot" }]);
  });
});

describe("nothing changes for", () => {
  async function expectRefusal(updater, root, error) {
    const before = describeTree(root);
    for (const method of ["update", "repair"]) await expect(updater[method]()).rejects.toMatchObject(error);
    expect(describeTree(root)).toEqual(before);
  }
  const altered = (bytes) => Buffer.from(String(bytes).replace('"payload":"ey', '"payload":"ez'));

  test.each([
    ["an altered channel", altered],
    ["an empty reply", () => Buffer.alloc(0)],
    ["a login page", () => Buffer.from("<!DOCTYPE html>Log in")],
    ["a patch list", () => Buffer.from(game.list("http://127.0.0.1:1/"))],
    ["a channel with no signature", (bytes) => Buffer.from(JSON.stringify({ ...JSON.parse(bytes), signatures: [] }))],
  ])("%s in the channel's place", async (_, replace) => {
    const { updaterOf } = await served(({ name, file }) =>
      name === "stable.json" ? { status: 200, body: replace(file) } : undefined,
    );
    const root = game.installed(1);
    await expectRefusal(updaterOf(root), root, { code: "BadSignature" });
  });

  test("another key, no key, or another channel of the same key", async () => {
    const { site, updaterOf } = await served();
    const root = game.installed(1);
    for (const trust of [makeKeys().publicKey, undefined]) {
      await expectRefusal(updaterOf(root, { trust }), root, { code: "BadSignature" });
    }
    await publish([game.tree()], { site, sign: keys.privateKey, channel: "beta" });
    fs.copyFileSync(path.join(site, "beta.json"), path.join(site, "stable.json"));
    await expectRefusal(updaterOf(root), root, { code: "BadSignature", message: expect.stringContaining('"beta"') });
  });

  test.each([
    ["another", (file) => file.map((byte, index) => (index === 99 ? ~byte : byte))],
    ["a longer one", (file) => Buffer.concat([file, file])],
  ])("%s in the place of the last repository's plan", async (_, replace) => {
    let plans = 0;
    const { updaterOf } = await served(({ name, file }) =>
      name.endsWith(".plan") && ++plans > 3 ? { status: 200, body: replace(file) } : undefined,
    );
    const root = game.installed(1);
    await expectRefusal(updaterOf(root), root, { code: "BadSignature" });
  });

  test("a channel past its date, whose error shows both", async () => {
    const { updaterOf } = await served(undefined, RELEASES, { expiresIn: 0.001 });
    const root = game.installed(1);
    await expectRefusal(updaterOf(root), root, {
      code: "ChannelExpired",
      message: expect.stringMatching(/expired at \d{4}-.*clock says \d{4}-/),
    });
  });

  test("a channel older than the install, unless the way back is allowed", async () => {
    const { updaterOf } = await served(undefined, 3);
    const root = writeTree(game.installed(1, ["boot"]), game.root(RELEASES, ["game"]));
    await expectRefusal(updaterOf(root), root, { code: "Downgrade", repository: "game", installed: LATEST });
    await updaterOf(root, { allowDowngrade: true }).update();
    expect(describeTree(root)).toMatchObject(game.described(3, ["boot", "game"]));
  });

  test("the game folder as the root, or a repository that the channel lacks", async () => {
    const { updaterOf } = await served();
    const root = game.installed(1);
    await expectRefusal(updaterOf(path.join(root, "game")), root, {
      code: "InvalidField",
      message: expect.stringContaining(`Give the root, ${root}.`),
    });
    await expectRefusal(updaterOf(root, { repositories: ["ex9"] }), root, { code: "InvalidField" });
  });
});
