import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import { describe, expect, test } from "vitest";
import { sampleChain, versionOf } from "../support/chains.ts";
import { CLI, start } from "../support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { blocksOf, expectToRun } from "../support/guides.ts";
import { serveIndexes } from "../support/indexes.ts";
import { serve } from "../support/server.ts";

const tsx = (...args) => start(process.execPath, ["--import", "tsx", ...args], { cwd: ROOT }).ended;

describe.skipIf(process.platform === "win32")("the commands of the player's guide run as they stand", () => {
  const [byChannel, byDownload, byRepair, byList, byIndexes] = [
    "From a channel",
    "Download",
    "Repairing",
    "From a patch",
    "From XIV",
  ].map((heading) => blocksOf("playing.md", "sh", heading).join("\n"));
  const game = makeGame();

  test.each([
    ["an update and a repair", byChannel + byRepair],
    ["a download", byDownload],
  ])("for %s from a channel", async (_, commands) => {
    const { url } = await serve(await game.published());
    const home = writeTree(tempFolder(), { "release.pub.pem": keys.publicKey });
    await expectToRun(commands, home, { CHANNEL: `${url}stable.json` });
    expect(describeTree(path.join(home, "FFXIV"))).toEqual(game.described());
  });

  test("for a list", async () => {
    const home = writeTree(tempFolder(), { "list.txt": game.list((await serve(game.tree())).url) });
    await expectToRun(byList, home);
    expect(describeTree(path.join(home, "FFXIV"))).toEqual(game.described());
  });

  test("for indexes", async () => {
    const { from, cdn, expected } = await serveIndexes();
    const home = writeTree(tempFolder(), { "FFXIV/game/sqpack/ex1/ex1.ver": "2025.01.01.0000.0000" });
    await expectToRun(byIndexes, home, { INDEXES: from, CDN: cdn });
    expect(describeGame(path.join(home, "FFXIV/game"))).toEqual(expected);
  });
});

test("the code of the launcher guide runs as it stands, against the built package", async () => {
  const game = makeGame();
  const chain = sampleChain();
  const { url } = await serve(await game.published());
  const driver = `
    const [url, key, list, downloads] = process.argv.slice(2);
        const lines = [];
    const show = (text) => lines.push(text) && text.includes("s left") && launcher.pause();
    const launcher = new Launcher(url + "stable.json", key, "root", show);
    launcher.setLimit(200_000);
    const outcomes = [await launcher.downloadAhead(), /^.#* *. 0.\\d MB.s, \\d+ s left$/.test(lines.find((text) => text.includes("left")))];
    launcher.setLimit(null);
    launcher.pause = () => {};
    outcomes.push(await launcher.downloadAhead(), await launcher.update(), lines.at(-1).slice(0, 12));
    await updateByList(list, "listed");
    const { readFileSync } = await import("node:fs");
    const store = { get: async (name, start, end) => readFileSync(downloads + "/" + name).subarray(start, end) };
    const plan = await (await import("zipatch-toolkit/plan-builder")).buildPlan([downloads]);
    console.log(...outcomes, (await applyFromStore(plan, store, "single")).version);`;
  const project = writeTree(tempFolder(), {
    "main.mjs": transformSync(blocksOf("launcher.md", "ts").join("\n") + driver, { loader: "ts" }).code,
    node_modules: null,
  });
  fs.symlinkSync(ROOT, path.join(project, "node_modules", "zipatch-toolkit"), "junction");
  const args = ["main.mjs", url, `\n${keys.publicKey}`, `\n${game.list(url)}`, chain.onDisk().folder];
  const { stdout, stderr } = await start(process.execPath, args, { cwd: project }).ended;
  expect([stdout, stderr]).toEqual([`paused true done done [##########] ${versionOf(2)}\n`, ""]);
  for (const root of ["root", "listed"]) expect(describeTree(path.join(project, root))).toEqual(game.described());
  expect(describeGame(path.join(project, "single"))).toEqual(describeTree(chain.after()));
});

test("the demo runs", async () => {
  expect(await tsx("examples/demo.ts")).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Every byte is right.* saved [\d.]+ MB/),
  });
});

test("the benchmark runs, and refuses a peer whose install is wrong", async () => {
  const flags = ["bench/main.ts", "--patches", sampleChain().onDisk().folder, "--runs", 1, "--jobs", "^(?!.*stripes)"];
  expect(
    await tsx(...flags, "--peer", `same="${process.execPath}" "${CLI}" patch {patches} --dir {dir}`),
  ).toMatchObject({ status: 0, stdout: expect.stringContaining("× same") });
  expect(await tsx(...flags, "--peer", `lazy="${process.execPath}" -e fs.mkdirSync(process.argv[1])`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("The install of lazy is wrong"),
  });
});
