import fs from "node:fs";
import path from "node:path";
import { encodePlan, signPlan } from "@zipatch/format";
import { transformSync } from "esbuild";
import { expect, test } from "vitest";
import { sampleChain, versionOf } from "./support/chains.ts";
import { CLI, ok, start } from "./support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder, writeTree } from "./support/folders.ts";
import { makeKeys } from "./support/keys.ts";
import { serve } from "./support/server.ts";

const blocksOf = (page, language) =>
  Array.from(
    fs.readFileSync(path.join(ROOT, "docs", page), "utf8").matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")),
    ([, code]) => code,
  ).join("\n");
const tsx = (...args) => start(process.execPath, ["--import", "tsx", ...args], { cwd: ROOT }).ended;

test.skipIf(process.platform === "win32")("the commands of the publishing guide run as they stand", async () => {
  const { root, folder, files, game } = sampleChain().onDisk();
  fs.renameSync(files[2], path.join(writeTree(path.join(root, "incoming"), {}), path.basename(files[2])));
  const script = `set -e\nzipatch() { "${process.execPath}" "${CLI}" "$@"; }\n${blocksOf("publishing.md", "sh")}`;
  expect(await start("sh", ["-c", script], { cwd: root }).ended).toMatchObject({ status: 0, stderr: "" });
  await ok(
    "apply",
    path.join(root, "ex1.plan"),
    "--dir",
    game,
    "--source",
    folder,
    "--trust",
    path.join(root, "public.pem"),
  );
  expect(describeGame(game)).toEqual(describeTree(sampleChain().after()));
});

test("the code of the launcher guide runs as it stands, against the built package", async () => {
  const [chain, keys, project] = [sampleChain(4), makeKeys(), tempFolder()];
  const plan = {
    name: "ex1.plan",
    bytes: encodePlan(await signPlan(await chain.plan({ sha256: true }), keys.privateKey)),
  };
  const [{ url }, { folder }] = [await serve([plan, ...chain.patches]), chain.onDisk()];
  const driver = `
    const [url, key, downloads] = process.argv.slice(2);
    const plan = await fetchPlan(url, key);
    const paused = new Updater(plan, sourcesFor(plan, url, "nowhere"), "game", (text) => /^Updating [1-9]/.test(text) && paused.pause());
    const outcomes = [await paused.run(), await new Updater(plan, sourcesFor(plan, url, "nowhere"), "game", () => {}).run()];
    const store = { get: async (name, start, end) => (await import("node:fs")).readFileSync(downloads + "/" + name).subarray(start, end) };
    console.log(...outcomes, await scanAndRepair(plan, new StoreSource(store, plan), "repaired"));`;
  writeTree(project, {
    "main.mjs": transformSync(blocksOf("launcher.md", "ts") + driver, { loader: "ts" }).code,
    node_modules: null,
  });
  fs.symlinkSync(ROOT, path.join(project, "node_modules", "zipatch-toolkit"), "junction");
  const { stdout, stderr } = await start(
    process.execPath,
    ["main.mjs", url, keys.publicKey.replace(/^/, "\n"), folder],
    { cwd: project },
  ).ended;
  expect([stdout, stderr]).toEqual([`paused ${versionOf(2)} 3\n`, ""]);
  for (const game of ["game", "repaired"])
    expect(describeGame(path.join(project, game))).toEqual(describeTree(chain.after()));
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
