import path from "node:path";
import { buildPlan, publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, test } from "vitest";
import { tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { serve } from "../support/server.ts";

const game = makeGame(20_000);
const http = { headers: { "X-Token": "secret" } };
const tokensSeenBy = ({ log }) => [...new Set(log.requests.map(({ headers }) => headers["x-token"]))];

const USES = {
  "an update from a list": (list) =>
    new Updater({ from: list("list.txt"), dir: tempFolder(), http }).update({ sync: false }),
  "an update from a channel": (list) =>
    new Updater({ from: list("stable.json"), trust: keys.publicKey, dir: tempFolder(), http }).update({ sync: false }),
  "a plan": (list) => buildPlan([list("list.txt")], { repository: "ex1", http }),
  "a publish": (list) => publish([list("list.txt")], { site: tempFolder(), sign: keys.privateKey, http }),
};

/** A folder with the patches, and a list and a channel that name them at `cdn`, or else at the folder's own server. */
async function stage(isElsewhere) {
  const folder = game.tree();
  const own = await serve(folder);
  const cdn = isElsewhere ? await serve(folder) : own;
  writeTree(folder, { "list.txt": game.list(cdn.url) });
  await publish([path.join(folder, "list.txt")], { site: folder, sign: keys.privateKey });
  cdn.log.requests.length = 0;
  return { folder, own, cdn };
}

describe.each(Object.entries(USES))("in %s, the user's headers", (_, use) => {
  test("do not go to another host that a server's file names", async () => {
    const { own, cdn } = await stage(true);
    await use((name) => own.url + name);
    expect([tokensSeenBy(own), tokensSeenBy(cdn)]).toEqual([["secret"], [undefined]]);
  });

  test("go to the server's own addresses", async () => {
    const { own } = await stage(false);
    await use((name) => own.url + name);
    expect(tokensSeenBy(own)).toEqual(["secret"]);
  });

  test("go to those that a file on the user's disk names", async () => {
    const { folder, cdn } = await stage(true);
    await use((name) => path.join(folder, name));
    expect(tokensSeenBy(cdn)).toEqual(["secret"]);
  });
});
