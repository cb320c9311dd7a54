import { expect, test } from "vitest";
import { addFile } from "../support/chains.ts";
import { describeTree } from "../support/folders.ts";
import { makeGame } from "../support/game.ts";
import { buildAs, buildOf, dateOf, delta, history, StatelessStudio, Studio } from "../support/studio.ts";

const [a, b, c, d] = [history(1), delta(10), delta(20, { more: [addFile("crash.dll", "bad")] }), delta(30)];

test("a version and all later ones are taken back, and players follow with a plain update", async () => {
  const studio = await StatelessStudio.start();
  const players = [];
  for (const patches of [[a, b], [c], [d]]) {
    await studio.release(patches);
    players.push(await studio.install());
  }
  const { repositories } = await studio.release([], { withdraw: dateOf(20) });
  expect(repositories).toMatchObject([{ latest: dateOf(10), patches: 2 }]);
  await studio.expectEveryoneGets(buildOf(a, b), players);
  await studio.release([], { withdraw: dateOf(20) });
  expect(studio.warnings).toEqual([expect.stringContaining("already")]);
});

test("a player who has the bad build and misses the withdrawal gets the next one", async () => {
  const studio = new Studio();
  const [one, bad, fixed] = [
    { "game.exe": "one" },
    { "game.exe": "bad", "crash.dll": "" },
    { "game.exe": "one", notes: "fixed" },
  ];
  await studio.publish([], buildAs("1.0", one));
  await studio.publish([], buildAs("1.1", bad));
  const player = await studio.install();
  await studio.publish([], { withdraw: "1.1" });
  await studio.refuses([], "Give it a new version", buildAs("1.1", fixed));
  await studio.publish([], buildAs("1.2", fixed));
  await studio.expectEveryoneGets(fixed, [player]);
});

test("a release that replaced the chain goes back to the chain before it", async () => {
  const studio = new Studio();
  await studio.publish([a, b]);
  await studio.publish([history(25)]);
  const player = await studio.install();
  await studio.publish([], { withdraw: dateOf(25) });
  await studio.expectEveryoneGets(buildOf(a, b), [player]);
});

test("a version that is unknown, the only one, or in several repositories is refused", async () => {
  const studio = new Studio();
  await studio.publish([a]);
  await studio.refuses([], "has no version 9.9", { withdraw: "9.9" });
  await studio.refuses([], "Publish a newer one", { withdraw: dateOf(1) });
  const game = makeGame();
  const site = await game.published();
  const withdraw = "2025.01.04.0000.0000";
  await studio.refuses([], "--repository", { site, withdraw });
  await studio.publish([], { site, withdraw, repository: "ex2" });
  const root = await Object.assign(studio, { site }).install("stable", game.installed());
  expect(describeTree(root)).toEqual({ ...game.described(4, ["boot", "game", "ex1"]), ...game.described(3, ["ex2"]) });
});
