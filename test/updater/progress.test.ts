import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { flipByte, tempFolder } from "../support/folders.ts";
import { dataPathOf } from "../support/game.ts";
import { usual } from "../support/server.ts";
import { expectNeverBack, FAST, game, KINDS, offer } from "./player-setup.ts";

describe.each(KINDS)("from %s", (kind) => {
  test("the bar and the download move before anything can be written", async () => {
    const [{ updater, link }, events] = [await offer(kind, { rate: 200_000 }), []];
    const isEarly = ({ bytesDone, download }) => bytesDone < 1000 && download?.bytesPerSecond > 0;
    const onProgress = (event) => {
      events.push(event);
      if (events.filter(isEarly).length === 3) link.rate = FAST;
    };
    const { bytesDownloaded } = await updater(tempFolder()).update({ onProgress });
    const [first, , third] = events.filter(isEarly);
    expect(third).toMatchObject({ activity: "downloading", repository: "boot" });
    expect(third.overall.bytesDone).toBeGreaterThan(first.overall.bytesDone);
    const { bytesDone, bytesTotal, bytesPerSecond } = third.download;
    expect([bytesDone > first.download.bytesDone, bytesPerSecond < 300_000]).toEqual([true, true]);
    expect(third.secondsLeft).toBe(Math.ceil((bytesTotal - bytesDone) / bytesPerSecond));
    expect(bytesTotal / bytesDownloaded).toBeCloseTo(1, 1);
    expectNeverBack(events);
  });

  test("an outage is told, with the server and the wait", async () => {
    const behave = ({ name }) => (details.length === 0 && name.endsWith(".patch") ? { status: 503 } : undefined);
    const [{ updater }, details] = [await offer(kind, { first: 3, behave }), []];
    const onProgress = ({ activity, detail }) => activity === "retrying" && details.push(detail);
    await updater(game.installed(3)).update({ onProgress });
    expect(details[0]).toMatch(/^127.0.0.1:\d+ answers 503, trying again in \d s$/);
  });
});

test("a slow channel is told through the log, and a slow plan through progress", async () => {
  const behave = (asked) => (asked.number < 2 ? { ...usual(asked), delay: 900 } : undefined);
  const [{ updater }, events] = [await offer("a channel", { behave }), []];
  const note = (event) => events.push(event);
  await updater(game.installed(3)).update({ onProgress: note, onLog: note });
  const waits = events.filter(({ activity }) => activity === "connecting");
  expect(waits[0]).toMatchObject({ event: "activity", message: expect.stringContaining("connecting to 127.0.0.1") });
  expect(waits.at(-1)).toMatchObject({ repository: "boot", phase: "apply", overall: { bytesDone: 0 } });
});

test("the bar of a repair goes on from its verification", async () => {
  const [{ updater }, dir, events] = [await offer("a channel"), game.installed(), []];
  fs.rmSync(path.join(dir, dataPathOf("ex1")));
  await updater(dir).repair({ onProgress: (event) => events.push(event) });
  expect(new Set(events.map(({ phase }) => phase))).toEqual(new Set(["verify", "apply"]));
  expectNeverBack(events);
});

test("verify tells what is only outdated from what is damaged", async () => {
  const [{ updater }, dir] = [await offer("a channel"), game.installed(2)];
  expect(await updater(dir).verify()).toMatchObject({ isClean: false, isOnlyOutdated: true });
  flipByte(path.join(dir, dataPathOf("ex1")), 3_999_999);
  const { isOnlyOutdated, damaged } = await updater(dir).verify();
  expect([isOnlyOutdated, damaged.filter(({ outdated }) => !outdated).map((each) => each.path)]).toEqual([
    undefined,
    [dataPathOf("ex1")],
  ]);
});
