import fs from "node:fs";
import path from "node:path";
import { describe, expect, test, vi } from "vitest";
import { until } from "../support/cli.ts";
import { describeTree, flipByte, tempFolder } from "../support/folders.ts";
import { dataPathOf } from "../support/game.ts";
import { usual } from "../support/server.ts";
import { expectNeverBack, FAST, game, KINDS, MIB, offer, pauseAfter, withoutState } from "./player-setup.ts";

const storeOf = (dir, ending = "") => {
  const folder = path.join(dir, ".zipatch", "downloads");
  return fs
    .readdirSync(folder)
    .filter((name) => name.endsWith(ending))
    .map((name) => path.join(folder, name));
};

describe.each(KINDS)("from %s", (kind) => {
  test.each([0, 1, 3])(
    "after a download at release %i, the update fetches nothing and frees the store",
    async (count) => {
      const [{ updater, patchRequests, log }, dir] = [await offer(kind, { first: count }), game.installed(count)];
      const { downloadBytes } = await updater(dir).status();
      expect(await updater(dir).download()).toMatchObject({ bytesStored: downloadBytes });
      expect(withoutState(dir)).toEqual(game.described(count));
      const status = await updater(dir).status();
      expect([status.downloadBytes, status.repositories[1].state]).toEqual([0, count === 0 ? "missing" : "outdated"]);

      log.requests.length = 0;
      expect(await updater(dir).download()).toMatchObject({ bytesDownloaded: 0 });
      expect(await updater(dir).update()).toMatchObject({ bytesDownloaded: 0 });
      expect([patchRequests(), log.requests.filter(({ name }) => name.endsWith(".plan"))]).toEqual([[], []]);
      expect(describeTree(dir)).toEqual(game.described());
    },
  );

  test("a download resumes, and an update can take over from it", async () => {
    const [{ updater, link, patchRequests, log }, dir, events] = [await offer(kind, { rate: 8e6 }), tempFolder(), []];
    const { downloadBytes } = await updater(dir).status();
    const download = (signal) => updater(dir).download({ signal, onProgress: (event) => events.push(event) });
    for (let pauses = 0; pauses < 2; pauses++) await pauseAfter(link, downloadBytes / 6, download);
    const other = tempFolder();
    fs.cpSync(dir, other, { recursive: true });
    link.rate = FAST;
    await download(undefined);
    expect(link.bytes - downloadBytes).toBeLessThan(MIB);
    expectNeverBack(events);
    log.requests.length = 0;
    await updater(dir).update();
    expect(patchRequests()).toEqual([]);
    expect((await updater(other).update()).bytesDownloaded).toBeLessThan(0.7 * downloadBytes);
    for (const each of [dir, other]) expect(describeTree(each)).toEqual(game.described());
  });

  test("after a newer release, only that is fetched", async () => {
    const [older, newer, dir] = [await offer(kind, { count: 3 }), await offer(kind), tempFolder()];
    await older.updater(dir).download();
    const { downloadBytes } = await newer.updater(dir).status();
    const { bytesDownloaded } = await newer.updater(dir).update();
    // Boot's rows have no digests, and are known by their server.
    const boot = kind === "a channel" ? 0 : game.chains.boot.patches.reduce((sum, { bytes }) => sum + bytes.length, 0);
    for (const bytes of [downloadBytes, bytesDownloaded]) expect(bytes - boot).toBeLessThan(220_000);
    expect(describeTree(dir)).toEqual(game.described());
  });

  test.each([
    ["a wrong byte", ".data", (file) => flipByte(file, fs.statSync(file).size >> 1)],
    ["data that is cut short", ".data", (file) => fs.truncateSync(file, 100)],
    ["a folder in place of data", ".data", (file) => fs.rmSync(file) ?? fs.mkdirSync(file)],
    ["a shifted index", ".index", (file) => fs.writeFileSync(file, fs.readFileSync(file).subarray(8))],
    ["garbage everywhere", "", (file) => fs.writeFileSync(file, Buffer.alloc(fs.statSync(file).size, 0x41))],
  ])("a store with %s costs only a download", async (_, ending, damage) => {
    const [{ updater }, dir] = [await offer(kind, { first: 1 }), game.installed(1)];
    await updater(dir).download();
    for (const file of storeOf(dir, ending)) damage(file);
    expect((await updater(dir).update()).bytesDownloaded).toBeGreaterThan(0);
    expect(describeTree(dir)).toEqual(game.described());
  });

  test("bytes that are wrong on the way do not stay in the store", async () => {
    const spoiled = new Set();
    const behave = (asked) => {
      if (!asked.name.endsWith(".patch") || spoiled.has(asked.url.pathname)) return undefined;
      spoiled.add(asked.url.pathname);
      const file = Buffer.from(asked.file);
      file[(asked.ranges[0][0] + asked.ranges[0][1]) >> 1] ^= 1;
      return usual({ ...asked, file });
    };
    const [{ updater }, dir, warnings] = [await offer(kind, { first: 2, behave }), game.installed(2), []];
    await updater(dir).download({ onWarning: (text) => warnings.push(text) });
    expect(warnings.join()).toContain("failed their check");
    expect(await updater(dir).update()).toMatchObject({ bytesDownloaded: 0, retries: 0 });
    expect(describeTree(dir)).toEqual(game.described());
  });

  test("room for the download and the update is checked first", async () => {
    const [{ updater, patchRequests }, dir] = [await offer(kind), tempFolder()];
    const { spaceNeeded, spaceFree } = await updater(dir).status();
    expect([spaceNeeded > 16e6 && spaceNeeded < 17e6, spaceFree > 0]).toEqual([true, true]);
    const statfs = vi.spyOn(fs, "statfsSync").mockReturnValue({ bavail: spaceNeeded + 1e6, bsize: 1, blocks: 1 });
    await expect(
      updater(dir)
        .download()
        .finally(() => statfs.mockRestore()),
    ).rejects.toMatchObject({ code: "InsufficientSpace" });
    expect([patchRequests(), describeTree(dir)]).toEqual([[], {}]);
  });

  test("files that the game holds do not stop a download", async () => {
    const [{ updater }, dir] = [await offer(kind, { first: 3 }), game.installed(3)];
    const { openSync } = fs;
    const open = vi.spyOn(fs, "openSync").mockImplementation((file, flags, ...rest) => {
      const isHeld = file === path.join(dir, dataPathOf("game")) && flags !== fs.constants.O_RDONLY;
      if (isHeld) throw Object.assign(new Error("text file busy"), { code: "ETXTBSY" });
      return openSync(file, flags, ...rest);
    });
    try {
      await updater(dir).download();
      await expect(updater(dir).update()).rejects.toMatchObject({ code: "Io", paths: [dataPathOf("game")] });
    } finally {
      open.mockRestore();
    }
    expect(await updater(dir).update()).toMatchObject({ bytesDownloaded: 0 });
  });
});

test("an update does not begin beside a download", async () => {
  const [{ updater, link }, dir] = [await offer("a channel", { rate: 1e6 }), tempFolder()];
  const download = updater(dir).download();
  await until(() => link.bytes > 200_000);
  await expect(updater(dir).update()).rejects.toMatchObject({ code: "InstallLocked" });
  link.rate = FAST;
  await download;
});

test("a download that another launcher has made needless is freed", async () => {
  const [{ updater }, dir] = [await offer("a channel"), game.installed(3)];
  await updater(dir).download();
  fs.cpSync(game.installed(), dir, { recursive: true });
  await updater(dir).update();
  expect(describeTree(dir)).toEqual(game.described());
});
