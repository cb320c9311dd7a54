import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import { expect, test } from "vitest";
import { sampleChain, versionOf } from "../support/chains.ts";
import { CLI, ok, start } from "../support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { serve } from "../support/server.ts";

const blocksOf = (page, language) =>
  Array.from(
    fs.readFileSync(path.join(ROOT, "docs", page), "utf8").matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")),
    ([, code]) => code,
  ).join("\n");
const tsx = (...args) => start(process.execPath, ["--import", "tsx", ...args], { cwd: ROOT }).ended;

test.skipIf(process.platform === "win32")("the commands of the publishing guide run as they stand", async () => {
  const game = makeGame();
  const home = tempFolder();
  fs.renameSync(game.tree(3), path.join(home, "patches"));
  fs.renameSync(game.tree(4, 3), path.join(home, "incoming"));
  const script = `set -e\nzipatch() { "${process.execPath}" "${CLI}" "$@"; }\n${blocksOf("publishing.md", "sh")}`;
  expect(await start("sh", ["-c", script], { cwd: home }).ended).toMatchObject({ status: 0, stderr: "" });
  const root = tempFolder();
  await ok("update", path.join(home, "site/stable.json"), "--dir", root, "--trust", path.join(home, "release.pub.pem"));
  expect(describeTree(root)).toEqual(game.described());
  const carried = game.installed(1, ["ex1"]);
  await ok("patch", path.join(home, "D2025.01.04.0000.0000.patch"), "--dir", path.join(carried, "game"));
  expect(describeTree(carried)).toEqual(game.described(4, ["ex1"]));
});

test("the code of the launcher guide runs as it stands, against the built package", async () => {
  const game = makeGame();
  const chain = sampleChain();
  const { url } = await serve(await game.published());
  const driver = `
    const [url, key, list, downloads] = process.argv.slice(2);
    const pause = new AbortController();
    const run = (signal) => play(url + "stable.json", key, "root", signal, (text) => /^game [1-9]/.test(text) && pause.abort());
    const outcomes = [await run(pause.signal), await run(new AbortController().signal)];
    await updateByList(list, "listed");
    const { readFileSync } = await import("node:fs");
    const store = { get: async (name, start, end) => readFileSync(downloads + "/" + name).subarray(start, end) };
    const plan = await (await import("zipatch-toolkit/plan-builder")).buildPlan([downloads]);
    console.log(...outcomes, (await applyFromStore(plan, store, "single")).version);`;
  const project = writeTree(tempFolder(), {
    "main.mjs": transformSync(blocksOf("launcher.md", "ts") + driver, { loader: "ts" }).code,
    node_modules: null,
  });
  fs.symlinkSync(ROOT, path.join(project, "node_modules", "zipatch-toolkit"), "junction");
  const args = ["main.mjs", url, `\n${keys.publicKey}`, `\n${game.list(url)}`, chain.onDisk().folder];
  const { stdout, stderr } = await start(process.execPath, args, { cwd: project }).ended;
  expect([stdout, stderr]).toEqual([`paused ready ${versionOf(2)}\n`, ""]);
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
