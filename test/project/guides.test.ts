import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import { describe, expect, test } from "vitest";
import { sampleChain, versionOf } from "../support/chains.ts";
import { CLI, ok, start } from "../support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { serveIndexes } from "../support/indexes.ts";
import { serve } from "../support/server.ts";

function blocksOf(page, language, heading = undefined) {
  const text = fs.readFileSync(path.join(ROOT, "docs", page), "utf8");
  const part = heading === undefined ? text : text.split(/^## /m).find((section) => section.startsWith(heading));
  return Array.from(part.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, code]) => code);
}

async function expectToRun(commands, cwd, env = {}) {
  const script = `set -e\nzipatch() { "${process.execPath}" "${CLI}" "$@"; }\n${commands}`;
  const { status, stderr } = await start("sh", ["-c", script], { cwd, env }).ended;
  expect([status, /^(warning|error).*/m.exec(stderr)?.[0]]).toEqual([0, undefined]);
}

const tsx = (...args) => start(process.execPath, ["--import", "tsx", ...args], { cwd: ROOT }).ended;

describe.skipIf(process.platform === "win32")("the commands of the publishing guide run as they stand", () => {
  const OWN_GAME = ["Another game", "Creating a patch"];
  const ofOwnGame = OWN_GAME.flatMap((heading) => blocksOf("publishing.md", "sh", heading));

  async function installFrom(home) {
    const root = tempFolder();
    await ok(
      "update",
      path.join(home, "site/stable.json"),
      "--dir",
      root,
      "--trust",
      path.join(home, "release.pub.pem"),
    );
    return root;
  }

  test("for retail patches", async () => {
    const game = makeGame();
    const home = writeTree(tempFolder(), { "list.txt": game.list((await serve(game.tree())).url) });
    fs.renameSync(game.tree(3), path.join(home, "patches"));
    fs.renameSync(game.tree(4, 3), path.join(home, "incoming"));
    await expectToRun(
      blocksOf("publishing.md", "sh")
        .filter((code) => !ofOwnGame.includes(code))
        .join("\n"),
      home,
    );
    expect(describeTree(await installFrom(home))).toEqual(game.described());
    const carried = game.installed(1, ["ex1"]);
    await ok("patch", path.join(home, "D2025.01.04.0000.0000.patch"), "--dir", path.join(carried, "game"));
    expect(describeTree(carried)).toEqual(game.described(4, ["ex1"]));
  });

  test("for another game", async () => {
    const home = writeTree(tempFolder(), {
      "v1/game.exe": "one",
      "v1/data.pak": "same",
      "v2/game.exe": "two",
      "v2/data.pak": "same",
    });
    await expectToRun(["zipatch keygen -o release", ...ofOwnGame].join("\n"), home);
    const { "version.txt": _, ...files } = describeGame(await installFrom(home));
    expect(files).toEqual(describeTree(path.join(home, "v2")));
  });
});

describe.skipIf(process.platform === "win32")("the commands of the player's guide run as they stand", () => {
  const [byChannel, byList, byIndexes] = blocksOf("playing.md", "sh");
  const game = makeGame();

  test("for a channel", async () => {
    const { url } = await serve(await game.published());
    const home = writeTree(tempFolder(), { "release.pub.pem": keys.publicKey });
    await expectToRun(byChannel, home, { CHANNEL: `${url}stable.json` });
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
    const pause = new AbortController();
    const run = (signal) => play(url + "stable.json", key, "root", signal, (text) => text.startsWith("ex1") && pause.abort());
    const outcomes = [await run(pause.signal), await run(new AbortController().signal)];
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
