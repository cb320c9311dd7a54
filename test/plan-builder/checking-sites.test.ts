import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { checkSite } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { json } from "../support/cli.ts";
import { flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { makeKeys } from "../support/keys.ts";
import { serve, usual } from "../support/server.ts";
import { payloadOf } from "../support/studio.ts";

const game = makeGame();
const isPatch = ({ name }) => name.endsWith(".patch");

/** Serves a site as the guide says, but for what `behave` answers. */
function deploy(site, behave = (_asked) => undefined) {
  return serve(site, (asked) => {
    const answer = behave(asked) ?? usual(asked);
    const caching = /json|record/.test(asked.name) ? "no-cache" : "max-age=31536000, immutable";
    return { ...answer, headers: { "cache-control": caching, ...answer.headers } };
  });
}

const check = (url, options = {}) =>
  checkSite(`${url}stable.json`, { trust: keys.publicKey, http: { retries: 0 }, ...options });
const problemsOf = ({ problems }) => problems.map(({ severity, message }) => `${severity}: ${message}`);
const FIRST_PATCH = "game/ex2/f29a3eb2/H2025.01.01.0000.0000.patch";
const firstPatchIn = (site) => path.join(site, FIRST_PATCH);
const lastRepositoryOf = (site) => payloadOf(site).repositories.at(-1);

test("a good site has no problem, and costs a few bytes for each patch", async () => {
  const { url, log } = await deploy(await game.published());
  expect(await check(url)).toMatchObject({ isClean: true, daysLeft: 29, patchesChecked: 16, problems: [] });
  expect(log.requests.filter(isPatch).reduce((sum, { bytesSent }) => sum + bytesSent, 0)).toBeLessThan(16 * 32);
  expect(await check(url, { deep: true })).toMatchObject({ isClean: true, problems: [] });
});

test.each([
  ["a patch that is missing", (site) => fs.rmSync(firstPatchIn(site)), "404"],
  ["a patch that is cut short", (site) => fs.truncateSync(firstPatchIn(site), 5000), "it has 5000 bytes"],
  ["a page in place of a patch", (site) => fs.writeFileSync(firstPatchIn(site), "<html>Not found</html>"), "no patch"],
  ["a tail that is missing", (site) => fs.rmSync(path.join(site, lastRepositoryOf(site).plans.at(-1).path)), "404"],
  ["a plan that is damaged", (site) => flipByte(path.join(site, lastRepositoryOf(site).plans[0].path), 50), "plan"],
  ["a channel that is missing", (site) => fs.rmSync(path.join(site, "stable.json")), "404"],
])("%s is an error", async (_, damage, words) => {
  const site = await game.published();
  damage(site);
  const report = await check((await deploy(site)).url);
  expect([report.isClean, problemsOf(report)]).toEqual([false, [expect.stringMatching(`^error: .*${words}`)]]);
});

test("another key's signature, an expired channel and compressed patches are errors", async () => {
  const site = await game.published();
  const { url } = await deploy(site);
  expect(await check(url, { trust: makeKeys().publicKey })).toMatchObject({ isClean: false, patchesChecked: 0 });
  const gzipped = ({ file }) => ({ status: 200, headers: { "content-encoding": "gzip" }, body: gzipSync(file) });
  const compressing = await deploy(site, (asked) => (isPatch(asked) ? gzipped(asked) : undefined));
  expect(problemsOf(await check(compressing.url))[0]).toMatch(/^error: .*without compression/);
  const expired = await deploy(await game.published(1, { expiresIn: 0.001 }));
  expect(problemsOf(await check(expired.url))).toEqual([expect.stringMatching(/^error: .*expired/)]);
});

test.each([
  ["no ranges", (asked) => isPatch(asked) && { status: 200, body: asked.file }, "ignores ranges"],
  [
    "a channel that caches may keep",
    (asked) => !isPatch(asked) && { ...usual(asked), headers: { "cache-control": "max-age=86400" } },
    "keep the channel for 86400 s",
  ],
  [
    "patches that caches may not keep",
    (asked) => isPatch(asked) && { ...usual(asked), headers: { ...usual(asked).headers, "cache-control": "no-store" } },
    "may not keep patches",
  ],
  [
    "compression on request",
    (asked) =>
      asked.headers["accept-encoding"]?.includes("br") && { status: 200, headers: { "content-encoding": "br" } },
    "compresses patches",
  ],
])("%s is one warning", async (_, behave, words) => {
  const report = await check((await deploy(await game.published(), (asked) => behave(asked) || undefined)).url);
  expect([report.isClean, problemsOf(report)]).toEqual([true, [expect.stringMatching(`^warning: .*${words}`)]]);
});

test("only a deep check finds a wrong byte inside a patch", async () => {
  const site = await game.published();
  flipByte(firstPatchIn(site), 100_000);
  const { url } = await deploy(site);
  expect((await check(url)).isClean).toBe(true);
  expect(await check(url, { deep: true })).toMatchObject({ isClean: false, problems: [{ address: FIRST_PATCH }] });
});

test("the command exits 0 with warnings, and 1 if a player would fail", async () => {
  const site = await game.published(4, { expiresIn: 3 * 86_400 });
  const key = path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");
  const command = ["check", `${(await deploy(site)).url}stable.json`, "--trust", key];
  const expiry = { severity: "warning", message: expect.stringContaining("expires in 3.0 days") };
  expect(await json(command)).toMatchObject({ status: 0, ok: true, problems: [expiry] });
  fs.rmSync(firstPatchIn(site));
  expect(await json(command)).toMatchObject({ status: 1, ok: false, isClean: false });
});
