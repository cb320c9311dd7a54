import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { applyPatches, IndexApplier } from "@zipatch/index-applier";
import { HttpPatchSource, RateLimit } from "@zipatch/patch-source";
import { buildPlan } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, test } from "vitest";
import { addData, addFile, makeChain, noise } from "../support/chains.ts";
import { describeGame, describeTree, flipByte, tempFolder } from "../support/folders.ts";
import { slowLink } from "../support/network.ts";
import { serve } from "../support/server.ts";
import { delta, history, Studio } from "../support/studio.ts";
import { expectNeverBack, FAST, game, KINDS, MIB, offer, pauseAfter } from "./player-setup.ts";

async function bytesWithoutPause(kind) {
  const { link, updater } = await offer(kind);
  await updater(tempFolder()).update({ sync: false });
  return link.bytes;
}

describe.each(KINDS)("from %s", (kind) => {
  test("three pauses lose under 1 MiB in all, and the bar never goes back", async () => {
    const [needed, { link, updater }, dir, events] = [
      await bytesWithoutPause(kind),
      await offer(kind, { rate: 6e6 }),
      tempFolder(),
      [],
    ];
    const update = (signal) => updater(dir).update({ signal, onProgress: (event) => events.push(event) });
    for (let pauses = 0; pauses < 3; pauses++) await pauseAfter(link, needed / 10, update);
    const { downloadBytes } = await updater(dir).status();
    expect(Math.abs(needed - link.bytes - downloadBytes)).toBeLessThan(MIB);
    link.rate = FAST;
    await update(undefined);
    expect(describeTree(dir)).toEqual(game.described());
    expect(link.bytes - needed).toBeLessThan(MIB);
    expectNeverBack(events);
  });

  test("what a rate limit has left in the system's buffers is not lost", async () => {
    const [needed, { link, updater }, dir] = [await bytesWithoutPause(kind), await offer(kind), tempFolder()];
    const limited = updater(dir, { http: { rateLimit: new RateLimit(300_000) } });
    await pauseAfter(link, 2 * MIB, (signal) => limited.update({ signal }));
    await updater(dir).update();
    expect(describeTree(dir)).toEqual(game.described());
    expect(link.bytes - needed).toBeLessThan(MIB);
  });

  test("a limit that is set in mid-run holds at once, and one that is lifted too", async () => {
    const [{ link, updater }, dir, rateLimit] = [await offer(kind, { rate: 4e6 }), tempFolder(), new RateLimit(null)];
    const arrived = [];
    const onProgress = ({ download }) => {
      if (!(download?.bytesDone > 0) || arrived.length > 4) return;
      rateLimit.bytesPerSecond = arrived.push(download.bytesDone) > 4 ? null : 1;
      if (arrived.length > 4) link.rate = FAST;
    };
    await updater(dir, { http: { rateLimit } }).update({ onProgress });
    // Each connection finishes the read that it is in.
    expect(arrived[4] - arrived[0]).toBeLessThan(MIB);
    expect(describeTree(dir)).toEqual(game.described());
  });
});

describe("in the middle of a patch", () => {
  const chain = makeChain([
    Array.from({ length: 30 }, (_, index) => addFile("data", noise(500_000, index), 500_000 * index)),
  ]);
  const { length } = chain.patches[0].bytes;

  test.each(["plan", "patch"])("a %s on one folder keeps its downloads too", async (way) => {
    const [link, dir] = [await slowLink((await serve(chain.patches)).url, 8e6), tempFolder()];
    const plan = await buildPlan([chain.onDisk().folder]);
    const run = (signal) =>
      way === "plan"
        ? new IndexApplier(new HttpPatchSource(link.url, plan.patches), dir).execute(plan, { autoResume: true, signal })
        : applyPatches([link.url + chain.patches[0].name], dir, { autoResume: true, signal });
    await pauseAfter(link, length / 3, run);
    link.rate = FAST;
    await run(undefined);
    expect(describeGame(dir)).toEqual(describeTree(chain.after()));
    expect(link.bytes - length).toBeLessThan(MIB);
    expect(fs.existsSync(path.join(dir, ".zipatch"))).toBe(false);
  });
});

test.each([false, true])("the rest of a checked block is used without its start (damaged: %s)", async (isDamaged) => {
  const chunks = Array.from({ length: 40 }, (_, index) =>
    addFile("sqpack/ex1/020100.win32.dat0", noise(500_000, index), 500_000 * index),
  );
  const { patches, after } = makeChain([chunks]);
  const [{ name, bytes }] = patches;
  const { url, log } = await serve(patches);
  const sha1 = { blockSize: 50_000_000, digests: [createHash("sha1").update(bytes).digest("hex")] };
  const row = { name, url: url + name, length: bytes.length, version: name.slice(0, -6), repository: "ex1", sha1 };
  const [dir, pause] = [tempFolder(), new AbortController()];
  const updater = new Updater({ from: [row], dir });
  const onProgress = ({ bytesDone }) => bytesDone > 10e6 && pause.abort();
  await expect(updater.update({ signal: pause.signal, onProgress })).rejects.toMatchObject({ code: "Cancelled" });

  const store = path.join(dir, ".zipatch", "downloads");
  const data = path.join(
    store,
    fs.readdirSync(store).find((file) => file.endsWith(".data")),
  );
  expect(fs.statSync(data).size).toBeLessThan(0.7 * bytes.length);
  if (isDamaged) flipByte(data, fs.statSync(data).size - 1e6);
  await updater.update();
  expect(describeGame(path.join(dir, "game"))).toEqual(describeTree(after()));
  if (isDamaged) expect(log.bytes).toBeGreaterThan(bytes.length);
  else expect(log.bytes).toBe(bytes.length);
});

test("a large plan goes on from where its download stopped", async () => {
  const stripes = Array.from({ length: 30_000 }, (_, index) => addData(256 * index, noise(128, index)));
  const studio = new Studio();
  await studio.publish([history(1), delta(2, { more: stripes })]);
  const { url, log } = await serve(studio.site);
  const [link, dir] = [await slowLink(url, 2e6), tempFolder()];
  const updater = studio.updater(dir, "stable", { from: `${link.url}stable.json` });
  await pauseAfter(link, 500_000, (signal) => updater.update({ signal }));
  link.rate = FAST;
  await updater.update();
  const [first, second] = log.requests.filter(({ name }) => name.endsWith(".plan"));
  expect([first.ranges, second.ranges[0][0] > 400_000]).toEqual([[], true]);
  expect((await updater.verify()).isClean).toBe(true);
});
