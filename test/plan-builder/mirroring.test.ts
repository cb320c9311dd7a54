import fs from "node:fs";
import path from "node:path";
import { mirrorSite } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { startCli, until } from "../support/cli.ts";
import { describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { makeKeys } from "../support/keys.ts";
import { serve, usual } from "../support/server.ts";
import { copyOf, repositoriesOf, Studio } from "../support/studio.ts";

const game = makeGame();
const mirror = (url, site, options = {}) =>
  mirrorSite(`${url}stable.json`, { site, trust: keys.publicKey, ...options });
const patchesAskedOf = ({ requests }) => requests.filter(({ name }) => name.endsWith(".patch"));

test("a mirror is the site byte for byte, and the next run fetches only what is new", async () => {
  const [origin, copy] = [new Studio(), new Studio()];
  await origin.publish([game.tree(3)]);
  const { url, log } = await serve(origin.site);
  const events = [];
  await mirror(url, copy.site, { onProgress: (event) => events.push(event) });
  expect(describeTree(copy.site)).toEqual(describeTree(origin.site));
  expect(events.at(-1).bytesDone).toBe(events.at(-1).bytesTotal);

  const published = await origin.publish([game.tree(4, 3)]);
  log.requests.length = 0;
  const { upload } = await mirror(url, copy.site);
  expect([upload.toSorted(), upload.at(-1)]).toEqual([published.upload.toSorted(), "stable.json"]);
  expect(patchesAskedOf(log)).toHaveLength(4);
  expect(await mirror(url, copy.site)).toMatchObject({ upload: [], bytesCopied: 0 });
  expect(describeTree(await copy.install())).toEqual(game.described());
});

test("a run that is killed has written no channel, and the next goes on in mid-patch", async () => {
  const site = await game.published();
  let stall = 60_000;
  const { url, log } = await serve(site, (asked) => ({ ...usual(asked), stall }));
  const copy = tempFolder();
  const key = path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");
  const { child, ended } = startCli(["mirror", `${url}stable.json`, "--site", copy, "--trust", key]);
  const part = path.join(copy, ".zipatch/parts", (await repositoriesOf(site))[0].patches[0].address);
  await until(() => fs.statSync(part, { throwIfNoEntry: false })?.size === stall);
  child.kill("SIGKILL");
  await ended;
  expect(fs.readdirSync(copy)).toEqual([".zipatch"]);
  stall = undefined;
  log.requests.length = 0;
  await mirror(url, copy);
  expect(patchesAskedOf(log)[0].ranges[0][0]).toBe(60_000);
  expect(describeTree(copy)).toEqual(describeTree(site));
});

test.each([
  ["that players read", 100_000],
  ["that no player reads", 30],
])("a wrong byte %s stops the mirror before its channel, with or without a record", async (_, offset) => {
  const site = await game.published();
  const { address } = (await repositoriesOf(site))[2].patches[0];
  flipByte(path.join(site, address), offset);
  for (const origin of [site, copyOf(site, (file) => !file.endsWith("site.record"))]) {
    const copy = tempFolder();
    await expect(mirror((await serve(origin)).url, copy)).rejects.toMatchObject({ code: "ChecksumMismatch" });
    for (const name of ["stable.json", address]) expect(fs.existsSync(path.join(copy, name))).toBe(false);
  }
});

test("a patch of the mirror that has been damaged is fetched again", async () => {
  const site = await game.published();
  const { url } = await serve(site);
  const copy = tempFolder();
  await mirror(url, copy);
  const { address } = (await repositoriesOf(site))[0].patches[0];
  flipByte(path.join(copy, address), 5000);
  fs.utimesSync(path.join(copy, address), new Date(), new Date(Date.now() + 5000));
  expect((await mirror(url, copy)).upload).toEqual([address]);
  expect(describeTree(copy)).toEqual(describeTree(site));
});

test("a channel that is older than the mirror's, or has another key, is not copied", async () => {
  const origin = new Studio();
  await origin.publish([game.tree(3)]);
  const old = copyOf(origin.site);
  await origin.publish([game.tree(4, 3)]);
  const copy = copyOf(origin.site);
  await expect(mirror(`${old}/`, copy)).rejects.toThrow("newer than the one at the origin");
  await expect(mirror(`${old}/`, copy, { trust: makeKeys().publicKey })).rejects.toMatchObject({
    code: "BadSignature",
  });
  expect(describeTree(copy)).toEqual(describeTree(origin.site));
});

test("a list's patches stay at their URLs, unless they are asked for", async () => {
  const cdn = await serve(game.tree());
  const [origin, copy] = [new Studio(), new Studio()];
  await origin.publish([path.join(writeTree(tempFolder(), { "list.txt": game.list(cdn.url) }), "list.txt")]);
  cdn.log.requests.length = 0;
  await mirror(`${origin.site}/`, copy.site);
  expect([describeTree(copy.site), cdn.log.requests]).toEqual([describeTree(origin.site), []]);
  await mirror(`${origin.site}/`, copy.site, { listed: true });
  cdn.log.requests.length = 0;
  const root = tempFolder();
  await copy.updater(root, "stable", { sources: [copy.site] }).update({ sync: false });
  expect([describeTree(root), cdn.log.requests]).toEqual([game.described(), []]);
});
