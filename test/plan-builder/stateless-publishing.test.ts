// A CI job that starts with an empty folder, the key and the new patches.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { describeTree, flipByte, tempFolder } from "../support/folders.ts";
import { makeGame } from "../support/game.ts";
import { makeKeys } from "../support/keys.ts";
import { closedPort, serve } from "../support/server.ts";
import { buildOf, copyOf, delta, history, payloadOf, StatelessStudio, Studio } from "../support/studio.ts";

const [a, b, c, d] = [history(1), delta(10), delta(20), delta(30)];
const immutableFiles = (site) => Object.entries(describeTree(site)).filter(([name]) => /\.(patch|plan)$/.test(name));

test("three jobs give the site that a kept folder gives, and fetch little of it", async () => {
  const game = makeGame(2_000_000);
  const [kept, stateless] = [new Studio(), await StatelessStudio.start()];
  const player = tempFolder();
  for (const [count, first] of [
    [2, 0],
    [3, 2],
    [4, 3],
  ]) {
    await kept.publish([game.tree(count, first)]);
    const { upload } = await stateless.release([game.tree(count, first)]);
    expect(upload.slice(-2)).toEqual(["site.record", "stable.json"]);
    expect(upload.filter((name) => name.endsWith(".patch"))).toHaveLength(4 * (count - first));
    expect(stateless.warnings.filter((text) => text.includes("lacks"))).toEqual([]);
    expect(describeTree(await stateless.install("stable", player))).toEqual(game.described(count));
  }
  expect(immutableFiles(stateless.site)).toEqual(immutableFiles(kept.site));
  const ofOldPatches = stateless.log.requests.filter(({ name, file }) => name.endsWith(".patch") && file);
  expect(ofOldPatches.every(({ ranges }) => ranges.length > 0)).toBe(true);
});

test("signing afresh and promoting read no patch, and give only the signed files", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a, b]);
  await studio.release([c], { channel: "beta" });
  const promoted = await studio.release([`${studio.url}beta.json`]);
  expect(promoted.upload).toEqual(["site.record", "stable.json"]);
  const afresh = await studio.release([], { expiresIn: 100 * 86_400 });
  expect(afresh.upload).toEqual(["stable.json"]);
  expect(studio.log.requests.filter(({ name }) => name.endsWith(".patch"))).toEqual([]);
  expect(Date.parse(payloadOf(studio.site).expires)).toBeGreaterThan(Date.now() + 99 * 86_400_000);
  await studio.expectEveryoneGets(buildOf(a, b, c), []);
});

test("a cache that keeps every answer by its URL does not hide the last release", async () => {
  const cache = new Map();
  const studio = await StatelessStudio.start(({ url, name, file }) => {
    if (!/json|record/.test(name)) return undefined;
    if (!cache.has(url.href)) cache.set(url.href, file ? { status: 200, body: file } : { status: 404 });
    return cache.get(url.href);
  });
  for (const patches of [[a], [b], [c], [d]]) {
    await studio.release(patches);
    for (const name of ["stable.json", "site.record"]) await (await fetch(studio.url + name)).arrayBuffer();
  }
  await studio.expectEveryoneGets(buildOf(a, b, c, d), []);
});

test("a channel that is behind the record is refused, since the next release would lack a patch", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a, b]);
  const old = fs.readFileSync(path.join(studio.site, "stable.json"));
  await studio.release([c]);
  fs.writeFileSync(path.join(studio.site, "stable.json"), old);
  for (const inputs of [[d], []]) await expect(studio.prepare(inputs)).rejects.toThrow("did not finish");
  await studio.release([c]);
  await studio.expectEveryoneGets(buildOf(a, b, c), []);
});

test("an address with no site is an error, and never a new site", async () => {
  const empty = await serve(tempFolder());
  const portal = await serve([], () => ({ status: 200, body: Buffer.from("<!DOCTYPE html><title>Sign in</title>") }));
  const broken = await serve([], () => ({ status: 500 }));
  const studio = new Studio();
  for (const [onto, code] of [
    [empty.url, "InvalidField"],
    [portal.url, "InvalidField"],
    [broken.url, "Network"],
    [await closedPort(), "Network"],
    ["", "InvalidField"],
  ]) {
    await expect(studio.publish([a], { onto, http: { retries: 0 } }), onto).rejects.toMatchObject({ code });
    expect(fs.existsSync(studio.site)).toBe(false);
  }
});

test("a site that another key has signed is not built on", async () => {
  const studio = await StatelessStudio.start();
  const earlier = makeKeys();
  await studio.release([a], { sign: earlier.privateKey });
  await expect(studio.prepare([b])).rejects.toMatchObject({ code: "BadSignature" });
  await studio.release([b], { trust: earlier.publicKey });
  await studio.expectEveryoneGets(buildOf(a, b), []);
});

test("a deployed plan that is damaged is not built on", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a, b]);
  flipByte(path.join(studio.site, payloadOf(studio.site).repositories[0].plans[0].path), 100);
  await studio.release([c]);
  await studio.expectEveryoneGets(buildOf(a, b, c), []);
});

test("a published name is not given other bytes, though the folder is empty", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a, b]);
  await expect(studio.prepare([delta(10, { take: 1 })])).rejects.toThrow("a published file never changes");
});

test("two runs into one folder are uploaded together, and a folder that is older than the site is refused", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a]);
  const stale = copyOf(studio.site);
  await studio.prepare([b]);
  await studio.publish([c], { site: studio.workspace, onto: studio.url });
  fs.cpSync(studio.workspace, studio.site, { recursive: true });
  await studio.expectEveryoneGets(buildOf(a, b, c), []);
  await studio.refuses([d], "the deployed site has a newer one", { site: stale, onto: studio.url });
});
