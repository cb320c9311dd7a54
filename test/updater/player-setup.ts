import fs from "node:fs";
import path from "node:path";
import { Updater } from "@zipatch/updater";
import { expect } from "vitest";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { slowLink } from "../support/network.ts";
import { serve } from "../support/server.ts";

export const MIB = 2 ** 20;
export const FAST = 1e9;

/** Four repositories, whose first patches have several chunks and blocks each. */
export const game = makeGame(4_000_000);

function remembering(make) {
  const made = new Map();
  return (count = 4) => made.get(count) ?? made.set(count, make(count)).get(count);
}

for (const chain of Object.values(game.chains)) chain.after = remembering(chain.after);
game.described = remembering(game.described);

const siteAt = remembering(async (count) => {
  const site = await game.published(count);
  const files = Object.entries(describeTree(site)).filter(([, what]) => what !== "folder");
  return new Map(files.map(([name]) => [name, fs.readFileSync(path.join(site, name))]));
});

export const KINDS = ["a channel", "a list with small blocks", "a list with retail's blocks"];

/** A release behind a link. `args` name it on the command line. */
export async function offer(kind, { rate = FAST, first = 0, count = undefined, behave = undefined } = {}) {
  const isChannel = kind === "a channel";
  const server = await serve(isChannel ? writeTree(tempFolder(), await siteAt(count)) : game.tree(count), behave);
  const link = await slowLink(server.url, rate);
  const list = game.list(link.url, { first, count, blockSize: kind.includes("small") ? 700_000 : 50_000_000 });
  const home = writeTree(tempFolder(), { "list.txt": list, "key.pem": keys.publicKey });
  const from = isChannel ? `${link.url}stable.json` : path.join(home, "list.txt");
  return {
    link,
    log: server.log,
    patchRequests: () => server.log.requests.filter(({ name }) => name.endsWith(".patch")),
    args: isChannel ? [from, "--trust", path.join(home, "key.pem")] : [from],
    updater: (dir, settings = {}) =>
      new Updater({ from, dir, trust: isChannel ? keys.publicKey : undefined, ...settings }),
  };
}

/** Runs `start` with a signal that is aborted once the link has carried so many more bytes. */
export async function pauseAfter(link, bytes, start) {
  const pause = new AbortController();
  const end = link.bytes + bytes;
  const timer = setInterval(() => link.bytes >= end && pause.abort(), 1);
  await expect(start(pause.signal).finally(() => clearInterval(timer))).rejects.toMatchObject({ code: "Cancelled" });
}

export const withoutState = (dir) =>
  Object.fromEntries(Object.entries(describeTree(dir)).filter(([name]) => !name.startsWith(".zipatch")));

export function expectNeverBack(events) {
  const shares = events.map(({ overall }) => overall.bytesDone / overall.bytesTotal);
  expect(shares).toEqual(shares.toSorted((a, b) => a - b));
  expect(shares.at(-1)).toBe(1);
}
