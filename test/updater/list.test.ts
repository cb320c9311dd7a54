import fs from "node:fs";
import path from "node:path";
import { encodePatch, parsePatchList } from "@zipatch/format";
import { applyPatches, checkDownloads } from "@zipatch/index-applier";
import { buildPlan } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addData, addFile, header, MIB, makeChain, noise, versionOf } from "../support/chains.ts";
import { describeFiles, describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, keys, makeGame, RELEASES, versionPathOf } from "../support/game.ts";
import { collectWarnings, pauseAfter, versionIn } from "../support/installs.ts";
import { partial, serve } from "../support/server.ts";

const game = makeGame();
const large = makeGame(6_000_000);
const update = (from, dir, options, more) => new Updater({ from, dir, ...more }).update(options);
const garbled = (asked) =>
  partial(
    asked.file.map((byte, index) => (index === 900 ? ~byte : byte)),
    asked.ranges,
  );

async function expectRefusal(from, root, error, more) {
  const before = describeTree(root);
  await expect(update(from, root, {}, more)).rejects.toMatchObject(error);
  expect(describeTree(root)).toEqual(before);
}

test.each([0, 1, 3, 4])(
  "a list takes a root at release %d to its last rows, and fetches only those that it lacks",
  async (count) => {
    const { url, log } = await serve(game.tree());
    const root = game.installed(count);
    const updater = new Updater({ from: count === 1 ? parsePatchList(game.list(url)) : game.list(url), dir: root });
    const { isCurrent, downloadBytes } = await updater.status();
    const { bytesFetched } = await updater.update({ onWarning: (text) => expect.fail(text) });
    expect(describeTree(root)).toEqual(game.described());
    expect([isCurrent, bytesFetched, log.bytes]).toEqual([count === RELEASES, downloadBytes, downloadBytes]);
  },
);

test.each([
  ["empty text", async () => ""],
  ["a list with no rows", async () => "--B\r\nX-Patch-Length: 0\r\n\r\n--B--\r\n"],
  ["an answer of 204", async () => `${(await serve([], () => ({ status: 204 }))).url}list`],
])("%s means that all is current", async (_, from) => {
  expect(await new Updater({ from: await from(), dir: game.installed(1) }).status()).toMatchObject({ isCurrent: true });
});

test("Taiwan's list has no digests, and names of its own", async () => {
  const patches = [0, 1].map((expansion) =>
    encodePatch([addFile(`sqpack/${expansion ? "ex1" : "ffxiv"}/a.dat`, "data")]),
  );
  const name = "2026-05-15-0001-0000.patch";
  const { url } = await serve(writeTree(tempFolder(), { [`ex0/${name}`]: patches[0], [`ex1/${name}`]: patches[1] }));
  const rows = patches.map(
    ({ length }, index) => `${length}\t4\t1\t1\t2026.05.15.0001.0000\t${index}\tx\t0badf00d\t${url}ex${index}/${name}`,
  );
  const root = tempFolder();
  await update(rows.join("\n"), root);
  expect(["game", "ex1"].map((each) => versionIn(root, versionPathOf(each)))).toEqual(
    Array(2).fill("2026.05.15.0001.0000"),
  );
});

describe("checked before written", () => {
  test.each(["boot", "ex1"])("bad bytes of %s are fetched again", async (name) => {
    let spoiled = 0;
    const { url } = await serve(game.tree(), (asked) =>
      asked.url.pathname.includes(`/${name}/`) && spoiled++ < 1 ? garbled(asked) : undefined,
    );
    const root = tempFolder();
    const { warnings, onWarning } = collectWarnings();
    await update(game.list(url), root, { onWarning });
    expect([describeTree(root), warnings]).toEqual([game.described(), [expect.stringContaining("again")]]);
  });

  test("a block whose chunks are sound and whose digest is not never reaches the install", async () => {
    const { url } = await serve(game.tree());
    const rows = parsePatchList(game.list(url, { first: 1, names: ["ex1"] }));
    rows[0].sha1.digests[0] = "0".repeat(40);
    const root = game.installed(1);
    await expect(update(rows, root)).rejects.toMatchObject({ code: "ChecksumMismatch", tag: "SHA-1" });
    expect(describeTree(root)).toMatchObject(game.described(1));
  });

  test("earlier downloads are used as far as they are right", async () => {
    const { url, log } = await serve(game.tree());
    const [{ name, bytes }] = game.chains.ex2.patches;
    const mirror = game.tree(RELEASES, 0, ["boot", "game", "ex1"]);
    flipByte(path.join(mirror, "game/ex1/6b936f08", name), 5000);
    const downloads = writeTree(
      tempFolder(),
      new Map(game.chains.ex2.patches.map((patch) => [patch.name, patch.bytes])),
    );
    const root = tempFolder();
    await update(game.list(url), root, {}, { sources: [mirror, downloads] });
    expect([describeTree(root), Math.round(log.bytes / bytes.length)]).toEqual([game.described(), 1]);
  });
});

describe("an update that is stopped", () => {
  async function paused() {
    const { url, log } = await serve(large.tree());
    const from = large.list(url, { names: ["ex1"], blockSize: MIB });
    const root = tempFolder();
    await expect(update(from, root, pauseAfter(3 * MIB))).rejects.toMatchObject({ code: "Cancelled" });
    log.requests.length = 0;
    return { from, root, log };
  }

  test("goes on from the block that it was in", async () => {
    const { from, root, log } = await paused();
    await update(from, root);
    const offsets = log.requests.filter(({ name }) => name.startsWith("H")).map(({ ranges }) => ranges[0][0]);
    expect([describeTree(root), Math.min(...offsets) >= 3 * MIB]).toEqual([large.described(RELEASES, ["ex1"]), true]);
  });

  test("keeps the platform that its patch had set", async () => {
    const ps4 = { type: "targetInfo", platform: 2, region: -1, debug: false, version: 0, sizes: [0n, 0n] };
    const { patches } = makeChain([[header(), ps4, addData(0, noise(2 * MIB)), addData(2 * MIB, noise(128))]]);
    const { url } = await serve(patches);
    const root = tempFolder();
    await expect(applyPatches([url + patches[0].name], root, pauseAfter(MIB))).rejects.toMatchObject({
      code: "Cancelled",
    });
    expect(await applyPatches([url + patches[0].name], root, { autoResume: true })).toMatchObject({
      resumed: true,
      bytesWritten: 128,
    });
    expect(Object.keys(describeFiles(root))).toEqual(["sqpack/ex1/040100.ps4.dat0"]);
  });

  test("is finished by a channel", async () => {
    const { root } = await paused();
    await update(
      path.join(await large.published(), "stable.json"),
      root,
      {},
      { trust: keys.publicKey, repositories: ["ex1"] },
    );
    expect(describeTree(root)).toEqual(large.described(RELEASES, ["ex1"]));
  });
});

describe("a list cannot scan", () => {
  test.each([
    ["garbled", (root) => writeTree(root, { [versionPathOf("ex1")]: "\0\0" })],
    ["lost", (root) => fs.rmSync(path.join(root, versionPathOf("ex1")))],
    [
      "in doubt by the journal",
      async (root, url) => {
        await update(game.list(url, { first: 1, names: ["ex1"] }), root, pauseAfter(2000)).catch(() => {});
        writeTree(root, { [versionPathOf("ex1")]: versionOf(1) });
      },
    ],
  ])("so a version that is %s takes only a history", async (_, harm) => {
    const { url } = await serve(game.tree());
    const root = game.installed(1);
    await harm(root, url);
    await expectRefusal(game.list(url, { first: 1 }), root, {
      code: "UnknownVersion",
      message: expect.stringContaining("repair"),
    });
    await update(game.list(url), root);
    expect(describeTree(root)).toEqual(game.described());
  });

  test("so a new install that ends smaller than the list says keeps no version", async () => {
    const { url } = await serve(game.tree());
    const root = tempFolder();
    const versions = new Set();
    const onProgress = () => versions.add(versionIn(root, versionPathOf("ex1")));
    await expect(update(game.list(url, { first: 1, names: ["ex1"] }), root, { onProgress })).rejects.toMatchObject({
      code: "InvalidField",
    });
    onProgress();
    expect([...versions]).toEqual([undefined]);
  });

  test("and an older one gets a warning", async () => {
    const { url } = await serve(game.tree());
    const root = game.installed(3);
    fs.rmSync(path.join(root, `${dataPathOf("ex2")}.index`));
    const { warnings, onWarning } = collectWarnings();
    await update(game.list(url, { first: 3 }), root, { onWarning });
    expect(warnings).toEqual([expect.stringMatching(/^ex2 has \d+ bytes, and the list says/)]);
  });
});

describe("nothing changes for", () => {
  const url = "http://127.0.0.1:1/";

  test("a list that is cut at the end of a row", () =>
    expectRefusal(game.list(url).replace("--B--\r\n", ""), game.installed(1), {
      code: "InvalidField",
      message: expect.stringContaining("cut short"),
    }));

  test("a list for a later version than the install's", () => {
    const list = game
      .list(url, { first: 3 })
      .replace("Content-Type", `Content-Location: ffxivpatch/4e9a232b/metainfo/${versionOf(2)}.http\r\n$&`);
    return expectRefusal(list, game.installed(1), { code: "UnknownVersion", version: versionOf(0) });
  });

  test("a list, where a key is trusted", () =>
    expectRefusal(game.list(url), game.installed(1), { code: "BadSignature" }, { trust: keys.publicKey }));

  test("a disk that has room for each repository but not for all", async () => {
    const spy = vi.spyOn(fs, "statfsSync").mockReturnValue({ bavail: 1, bsize: 500_000, blocks: 1 });
    onTestFinished(() => spy.mockRestore());
    await expectRefusal(game.list(url), tempFolder(), { code: "InsufficientSpace" });
  });
});

describe.each([50_000, 1_500_000])("with blocks of %i bytes, a wrong SHA-1", (blockSize) => {
  test.each([1, -1])("at place %i of a row is found by an update, a build and a check", async (place) => {
    const tree = large.tree(1, 0, ["ex1"]);
    const [row] = parsePatchList(large.list((await serve(tree)).url, { count: 1, names: ["ex1"], blockSize }));
    const block = place < 0 ? row.sha1.digests.length - 1 : place;
    const wrong = { ...row, sha1: { blockSize, digests: row.sha1.digests.with(block, "0".repeat(40)) } };
    const error = {
      code: "ChecksumMismatch",
      message: expect.stringContaining(`block ${block} at offset ${block * blockSize}`),
    };
    const root = tempFolder();
    await expect(update([wrong], root)).rejects.toMatchObject(error);
    expect(versionIn(root, versionPathOf("ex1"))).toBeUndefined();
    await expect(buildPlan([wrong])).rejects.toMatchObject(error);
    expect((await checkDownloads([wrong], path.join(tree, "game/ex1/6b936f08"))).damaged).toMatchObject([
      { blocks: [block] },
    ]);
  });
});
