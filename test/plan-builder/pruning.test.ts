import fs from "node:fs";
import path from "node:path";
import { pruneSite } from "@zipatch/plan-builder";
import { expect, onTestFinished, test, vi } from "vitest";
import { zipatch } from "../support/cli.ts";
import { describeFiles, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys } from "../support/game.ts";
import { makeKeys } from "../support/keys.ts";
import { buildOf, dateOf, delta, history, repositoriesOf, StatelessStudio, Studio } from "../support/studio.ts";

const [a, b, newer] = [history(1), delta(10), history(20)];
const prune = ({ site }, options = {}) => pruneSite({ site, sign: keys.privateKey, ...options });
const namedBy = async (site) =>
  (await repositoriesOf(site)).flatMap(({ patches, plans }) => [
    ...patches.map(({ address }) => address),
    ...plans.map((plan) => plan.path),
  ]);

function passDays(days) {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + days * 86_400_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
}

test("a file goes a week after the last channel has dropped it, however old it is", async () => {
  const studio = new Studio();
  await studio.publish([a, b]);
  const old = await namedBy(studio.site);
  passDays(20);
  await studio.publish([newer]);
  passDays(6);
  expect((await prune(studio)).removed).toEqual([]);
  passDays(2);
  const before = describeTree(studio.site);
  expect((await prune(studio, { dryRun: true })).removed).toEqual(old);
  expect(describeTree(studio.site)).toEqual(before);
  expect((await prune(studio)).removed).toEqual(old);
  const left = Object.keys(describeFiles(studio.site));
  expect(left.sort()).toEqual([...(await namedBy(studio.site)), "site.record", "stable.json"].sort());
  expect(await prune(studio)).toEqual({ removed: [], bytesFreed: 0, upload: [] });
  await studio.expectEveryoneGets(buildOf(newer), []);
});

test("what another channel names stays, even one that another key has signed", async () => {
  for (const other of [keys, makeKeys()]) {
    const studio = new Studio();
    await studio.publish([a, b]);
    await studio.publish(["stable"], { channel: "classic", sign: other.privateKey, trust: keys.publicKey });
    await studio.publish([newer], { trust: other.publicKey });
    expect((await prune(studio, { keep: 0 })).removed).toEqual([]);
  }
});

test("it touches nothing that publish did not write", async () => {
  const studio = new Studio();
  await studio.publish([a, b]);
  const [replaced] = await namedBy(studio.site);
  await studio.publish([newer]);
  const foreign = {
    "index.html": "hello",
    "plans/own.plan": "x",
    [`plans/${"0".repeat(32)}.plan`]: "x",
    [replaced]: "x",
  };
  writeTree(studio.site, { ...foreign, "game/ex1/6b936f08/D2024.01.01.0000.0000.patch": b.bytes });
  const { removed } = await prune(studio, { keep: 0 });
  expect(removed.filter((address) => address.endsWith(".patch"))).toEqual([expect.stringContaining(b.name)]);
  expect(Object.keys(describeFiles(studio.site))).toEqual(expect.arrayContaining(Object.keys(foreign)));
});

test("a pruned name is never given to other bytes, and a release that needs it says so", async () => {
  const studio = new Studio();
  await studio.publish([a, b]);
  await studio.publish([newer]);
  await prune(studio, { keep: 0 });
  await studio.refuses([a, delta(10, { take: 1 })], "a published file never changes", { replace: true });
  await expect(studio.publish([], { withdraw: dateOf(20) })).rejects.toThrow(a.name);
  await studio.publish([a, b], { replace: true });
  await studio.expectEveryoneGets(buildOf(a, b), []);
});

test("for a deployed site, the command prints just the addresses to delete", async () => {
  const studio = await StatelessStudio.start();
  await studio.release([a, b]);
  const old = await namedBy(studio.site);
  await studio.release([newer]);
  const key = path.join(writeTree(tempFolder(), { "key.pem": keys.privateKey }), "key.pem");
  const folder = tempFolder();
  const { status, stdout } = await zipatch(
    "prune",
    "--onto",
    studio.url,
    "--site",
    folder,
    "--sign",
    key,
    "--keep",
    "0",
  );
  expect([status, stdout, fs.readdirSync(folder)]).toEqual([0, `${old.join("\n")}\n`, ["site.record"]]);
});

test("a folder that is no site is refused", async () => {
  await expect(prune({ site: tempFolder() })).rejects.toThrow("has no channel");
});
