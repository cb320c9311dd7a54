import fs from "node:fs";
import path from "node:path";
import { runSync } from "@zipatch/common";
import { decodePlan, encodePatch, encodePlan } from "@zipatch/format";
import { IndexApplier } from "@zipatch/index-applier";
import { publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, test } from "vitest";
import { cutTailInSteps } from "../../packages/plan-builder/src/publish/tails.ts";
import { chains, check } from "../support/arbitraries.ts";
import { addFile, EX1, header, versionOf } from "../support/chains.ts";
import { describeFiles, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame, NAMES, RELEASES } from "../support/game.ts";
import { installAt, versionIn } from "../support/installs.ts";
import { makeKeys } from "../support/keys.ts";
import { serve } from "../support/server.ts";
import { payloadOf } from "../support/studio.ts";

const game = makeGame();
const sign = keys.privateKey;
const saved = (text) => path.join(writeTree(tempFolder(), { "list.txt": text }), "list.txt");

async function installFrom(site, { root = tempFolder(), channel = "stable", trust = keys.publicKey } = {}) {
  await new Updater({ from: path.join(site, `${channel}.json`), trust, dir: root }).update();
  return root;
}

/** Publishes, and checks that the site only gained the files that are listed. */
async function publishTo(site, inputs, options = {}) {
  const before = describeFiles(site);
  const published = await publish(inputs, { site, sign, ...options });
  const changed = Object.entries(describeFiles(site)).filter(([name, what]) => before[name] !== what);
  expect(changed.map(([name]) => name).sort()).toEqual(published.upload.toSorted());
  expect(published.upload.filter((name) => before[name] && !/\.(json|record)$/.test(name))).toEqual([]);
  expect(Object.keys(describeFiles(site))).toEqual(expect.arrayContaining(Object.keys(before)));
  return published;
}

async function expectRefusal(site, inputs, options, error) {
  const before = describeTree(site);
  await expect(publish(inputs, { site, sign, ...options })).rejects.toMatchObject(error);
  expect(describeTree(site)).toEqual(before);
}

test("a tail does for any install from its base on what the whole plan does", () =>
  check(150, chains(EX1), async (chain) => {
    const whole = await chain.plan();
    for (let first = 1; first < chain.patches.length; first++) {
      const tail = decodePlan(encodePlan(runSync(cutTailInSteps(whole, first))));
      const source = { read: (patch, ...rest) => chain.source().read(first + patch, ...rest) };
      for (let count = first; count <= chain.patches.length; count++) {
        const byTail = installAt(chain, count);
        const byWhole = installAt(chain, count);
        await new IndexApplier(source, byTail).execute(tail, { onWarning: (text) => expect.fail(text) });
        await new IndexApplier(chain.source(), byWhole).execute(whole);
        expect(describeFiles(byTail)).toEqual(describeFiles(byWhole));
      }
    }
  }));

describe("run again", () => {
  test.each([
    ["the whole tree", (count) => game.tree(count)],
    ["the new patches alone", (count) => game.tree(count, count - 1)],
  ])("with %s, it reads only those and gives the release of one run", async (_, inputOf) => {
    const site = await game.published(1);
    for (let count = 2; count <= RELEASES; count++) {
      let read = 0;
      const onProgress = ({ phase, bytesTotal }) => (read = Math.max(read, phase === "read" ? bytesTotal : 0));
      const { upload } = await publishTo(site, [inputOf(count)], {
        onProgress,
        onWarning: (text) => expect.fail(text),
      });
      expect(read).toBe(Math.max(...NAMES.map((name) => game.chains[name].patches[count - 1].bytes.length)));
      expect(upload.map((name) => path.extname(name)).join("")).toMatch(/^(\.patch){4}(\.plan)+\.record\.json$/);
    }
    expect(payloadOf(site).repositories).toEqual(payloadOf(await game.published()).repositories);
  });

  test("with nothing new, it only signs afresh; and a repository that is not mentioned stays", async () => {
    const site = await game.published(3);
    for (const inputs of [[], [game.tree(3)], [game.tree(2)]]) {
      expect((await publishTo(site, inputs)).upload).toEqual(["stable.json"]);
    }
    const { repositories } = await publishTo(site, [game.tree(4, 3, ["ex1"])]);
    expect(repositories.map(({ latest }) => latest)).toEqual([2, 2, 3, 2].map(versionOf));
  });

  test("with a whole other chain, it replaces the site's, and installs of the old one follow", async () => {
    const site = await game.published();
    const root = await installFrom(site);
    const history = encodePatch([
      header(EX1),
      { type: "removeAll", expansion: 1 },
      addFile("sqpack/ex1/all.dat", "anew"),
    ]);
    const { repositories } = await publishTo(site, [
      writeTree(tempFolder(), { "H2026.01.01.0000.0000.patch": history }),
    ]);
    expect(repositories[2]).toMatchObject({ name: "ex1", patches: 1 });
    await installFrom(site, { root });
    expect(fs.readdirSync(path.join(root, "game/sqpack/ex1")).sort()).toEqual(["all.dat", "ex1.bck", "ex1.ver"]);
  });

  test("it refuses a published name with another length, or with other bytes", async () => {
    const site = await game.published(2);
    const { name, bytes } = game.chains.ex1.patches[1];
    const longer = writeTree(tempFolder(), { [name]: Buffer.concat([bytes, Buffer.of(0)]) });
    await expectRefusal(
      site,
      [longer],
      {},
      { code: "InvalidField", message: expect.stringContaining("never changes") },
    );
    const next = game.chains.ex1.patches[2];
    writeTree(site, { [`game/ex1/6b936f08/${next.name}`]: Buffer.alloc(next.bytes.length) });
    await expectRefusal(
      site,
      [game.tree(3)],
      {},
      { code: "InvalidField", message: expect.stringContaining("other bytes") },
    );
  });

  test("it builds only on a channel that a key vouches for, and keys change by signing with both", async () => {
    const site = await game.published(1);
    const next = makeKeys();
    await expectRefusal(site, [], { sign: next.privateKey }, { code: "BadSignature" });
    await publishTo(site, [], { sign: [sign, next.privateKey] });
    for (const trust of [keys.publicKey, next.publicKey]) {
      expect(describeTree(await installFrom(site, { trust }))).toEqual(game.described(1));
    }
    await publishTo(site, [], { sign: makeKeys().privateKey, trust: next.publicKey });
  });
});

test.each([
  ["the same tree", () => game.tree()],
  ["the newest patches", () => game.tree(4, 3)],
  ["the channel itself", (site) => path.join(site, "beta.json")],
])("promoting beta by %s builds nothing", async (_, inputOf) => {
  const site = await game.published(2);
  await publishTo(site, [game.tree(4, 2)], { channel: "beta" });
  const { upload } = await publishTo(site, [inputOf(site)], {
    onProgress: ({ phase }) => expect(phase).not.toBe("read"),
  });
  expect([upload, payloadOf(site).repositories]).toEqual([
    ["site.record", "stable.json"],
    payloadOf(site, "beta").repositories,
  ]);
});

describe("a list", () => {
  test("leaves its patches at their URLs, where a client sends no headers of its own", async () => {
    const cdn = await serve(game.tree());
    const site = tempFolder();
    for (const rows of [{ count: 2 }, { first: 2 }]) {
      expect((await publishTo(site, [saved(game.list(cdn.url, rows))])).upload.join()).not.toContain(".patch");
    }
    const root = tempFolder();
    const from = `${(await serve(site)).url}stable.json`;
    await new Updater({ from, trust: keys.publicKey, dir: root, http: { headers: { "x-key": "secret" } } }).update();
    expect([describeTree(root), cdn.log.requests.filter(({ headers }) => headers["x-key"])]).toEqual([
      game.described(),
      [],
    ]);
  });

  test("that begins in mid-chain is refused", async () => {
    const { url } = await serve(game.tree());
    await expectRefusal(
      tempFolder(),
      [saved(game.list(url, { first: 2 }))],
      {},
      { code: "InvalidField", message: expect.stringContaining("mid-chain") },
    );
  });

  test("is read from a --source first, and from its own addresses where that fails", async () => {
    const cdn = await serve(game.tree());
    const damaged = ({ name, file }) =>
      name.startsWith("D") && file ? { status: 200, body: file.toReversed() } : undefined;
    const mirror = await serve(game.tree(2), damaged);
    const site = tempFolder();
    await publishTo(site, [saved(game.list(cdn.url))], { sources: [mirror.url] });
    expect(new Set(cdn.log.requests.map(({ name }) => name[0]))).toEqual(new Set("D"));
    expect(describeTree(await installFrom(site))).toEqual(game.described());
  });
});

test("a site's patches are copies, and not links", async () => {
  const tree = game.tree(1);
  const site = tempFolder();
  const [patch] = (await publishTo(site, [tree])).upload;
  fs.truncateSync(path.join(tree, patch), 5);
  expect(describeTree(await installFrom(site))).toEqual(game.described(1));
});

test("another game has its own names and version file, and installs into the root", async () => {
  const patchOf = (name) =>
    path.join(
      writeTree(tempFolder(), { [`${name}.patch`]: encodePatch([addFile("data.bin", name)]) }),
      `${name}.patch`,
    );
  const site = tempFolder();
  await publishTo(site, [patchOf("v1.9")], { versionFile: "version.txt" });
  const older = tempFolder();
  fs.cpSync(site, older, { recursive: true });
  const root = await installFrom(site);
  await publishTo(site, [patchOf("v1.10")]);
  await installFrom(site, { root });
  expect([fs.readdirSync(root).sort(), versionIn(root, "version.txt")]).toEqual([
    ["data.bin", "version.bck", "version.txt"],
    "v1.10",
  ]);
  await expect(installFrom(older, { root })).rejects.toMatchObject({ code: "Downgrade" });
  await expectRefusal(
    tempFolder(),
    [patchOf("v1")],
    {},
    { code: "InvalidField", message: expect.stringContaining("--version-file") },
  );
});
