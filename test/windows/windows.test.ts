import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildSync } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import { programOf } from "../../scripts/runtimes.ts";
import { addFile, datPath, makeChain, sampleChain } from "../support/chains.ts";
import { CLI, fails, ok, startCli, until, zipatch } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { listenRaw, makeCertificate, passOn } from "../support/network.ts";
import { serve } from "../support/server.ts";
import { largeChain, smokeTest } from "../support/smoke.ts";
import { EXECUTABLE, onWindows, PREFIX, runWineTool, startUnderWine } from "./wine.ts";

const NODE = programOf("Windows Node");
const chain = sampleChain();

async function planned(of = chain) {
  const places = of.onDisk();
  const { stderr } = await ok("plan", places.folder, "-o", places.plan);
  return { ...places, stderr, apply: ["apply", places.plan, "--dir", places.game, "--source", places.folder] };
}

/** Opens a file with no sharing, as a scanner or the game does. */
async function hold(file) {
  const script = "fs.openSync(process.argv[1], 0x10000000); console.log('held'); setTimeout(() => {}, 60000)";
  const { child, output } = startUnderWine(NODE, ["-e", script, file]);
  await until(() => output().stdout.includes("held"));
  return () => child.kill("SIGKILL");
}

test("the executable plans, applies over HTTP, repairs and patches", () => smokeTest((args) => startCli(args).ended));

test("the executable ignores another program's NODE_OPTIONS", async () => {
  const ended = await startCli(["--version"], { env: { NODE_OPTIONS: "--require missing" } }).ended;
  expect(ended).toMatchObject({ status: 0, stderr: "" });
});

test("the executable trusts an authority in the store of Windows", async () => {
  const certificate = makeCertificate();
  const { port } = new URL((await serve(chain.patches)).url);
  const patch = `https://127.0.0.1:${await listenRaw((socket) => passOn(socket, port), certificate)}/${chain.patches[0].name}`;
  await fails(4, "Network", "inspect", patch);
  // The registry holds a certificate as a list of properties, each with its id, a 1 and its length.
  const { raw, fingerprint } = new X509Certificate(certificate.cert);
  const thumbprint = fingerprint.replaceAll(":", "");
  const property = (id, bytes) =>
    Buffer.concat([Buffer.from(Uint32Array.of(id, 1, bytes.length).buffer), bytes]).toString("hex");
  const key = `HKCU\\Software\\Microsoft\\SystemCertificates\\CA\\Certificates\\${thumbprint}`;
  runWineTool(
    "wine",
    "reg",
    "add",
    key,
    "/v",
    "Blob",
    "/t",
    "REG_BINARY",
    "/d",
    property(3, Buffer.from(thumbprint, "hex")) + property(32, raw),
    "/f",
  );
  onTestFinished(() => void runWineTool("wine", "reg", "delete", key, "/f"));
  await ok("inspect", patch);
});

test("a bundle under Windows Node updates a whole game over HTTP", async () => {
  const game = makeGame();
  const { url } = await serve(await game.published());
  const root = game.installed(2);
  const trust = path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");
  // Wine does not see pnpm's links as links, and so does not find the dependencies' own.
  const bundle = path.join(tempFolder(), "zipatch.mjs");
  buildSync({ entryPoints: [CLI], outfile: bundle, bundle: true, platform: "node", format: "esm" });
  const result = await startUnderWine(NODE, [bundle, "update", `${url}stable.json`, "--dir", root, "--trust", trust])
    .ended;
  expect(result).toMatchObject({ status: 0, stderr: "" });
  expect(describeTree(root)).toEqual(game.described());
});

test("a run locks others out, and once it is killed the next resumes", async () => {
  const { game, apply } = await planned(largeChain);
  const { child, ended } = startCli([...apply, "--limit-rate", "600K"]);
  const state = path.join(game, ".zipatch");
  const saved = () =>
    (fs.existsSync(state) ? fs.readdirSync(state) : []).find((name) => /^checkpoint.*json$/.test(name));
  await until(() => saved() && JSON.parse(fs.readFileSync(path.join(state, saved()), "utf8")).bytesWritten > 0);
  await fails(4, "InstallLocked", ...apply);
  child.kill("SIGKILL");
  await ended;
  expect(await ok(...apply)).toMatchObject({ resumed: true });
  expect(describeGame(game)).toEqual(describeTree(largeChain.after()));
});

describe("a file that is held", () => {
  test("for a few seconds is waited for", async () => {
    const { game, files, apply } = await planned();
    await ok("patch", files[0], "--dir", game);
    const letGo = await hold(path.join(game, datPath()));
    const applying = ok(...apply);
    await until(() => fs.existsSync(path.join(game, ".zipatch")));
    await sleep(4500);
    letGo();
    await applying;
    expect(describeGame(game)).toEqual(describeTree(chain.after()));
  });

  test("for good refuses an update, and is not called damaged", async () => {
    const { game, plan, files, apply } = await planned();
    await ok("patch", files[0], "--dir", game);
    await hold(path.join(game, "readme.txt"));
    const before = describeTree(game);
    const [error, { stdout }] = await Promise.all([
      fails(4, "Io", ...apply),
      zipatch("verify", plan, "--dir", game, "--only", "readme.txt"),
    ]);
    expect(error.message).toContain("readme.txt (held by another program)");
    expect(stdout).toMatch(/^held +readme.txt\n.*1 held by another program/);
    expect(stdout).not.toContain("damaged");
    expect(describeTree(game)).toEqual(before);
  });
});

test("files in another letter case are updated in place", async () => {
  const { game, apply } = await planned(makeChain([[addFile("data/file.txt", "new"), addFile("Data/other", "x")]]));
  writeTree(game, { "DATA/FILE.TXT": "the old one" });
  await ok(...apply);
  expect(Object.keys(describeTree(game)).sort()).toEqual(["DATA", "DATA/FILE.TXT", "DATA/other"]);
  expect(fs.readFileSync(path.join(game, "DATA/FILE.TXT"), "utf8")).toBe("new");
});

test("a drive's root is an install", async () => {
  const { plan, folder } = await planned();
  const game = tempFolder();
  const drive = path.join(PREFIX, "dosdevices", "g:");
  fs.rmSync(drive, { force: true });
  fs.symlinkSync(game, drive);
  onTestFinished(() => fs.rmSync(drive));
  await ok("apply", plan, "--dir", "G:\\", "--source", folder);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

test.each([
  ["file", addFile("what?", "x")],
  ["folder", { type: "addDirectory", path: "folder/end." }],
])("a %s that Windows cannot name is refused before any change", async (_, chunk) => {
  const { game, folder, apply, stderr } = await planned(makeChain([[addFile("a-first", "x"), chunk]]));
  expect(stderr).toContain("refused on Windows");
  await fails(3, "UnsafeTargetPath", ...apply);
  await fails(3, "UnsafeTargetPath", "patch", folder, "--dir", game);
  expect(describeTree(game)).toEqual({});
});

test("lines typed into cmd.exe work, or say what is wrong with them", async () => {
  const { root } = chain.onDisk();
  const typed = (line) => {
    fs.writeFileSync(path.join(root, "line.bat"), `@"${onWindows(EXECUTABLE)}" ${line}\r\n`);
    return startUnderWine("cmd", ["/c", "line.bat"], { cwd: root }).ended;
  };
  expect((await typed("plan patches\\*.patch -o my.plan")).stdout).toContain("3 patches");
  expect((await typed('apply my.plan --dir "my game\\" --source patches')).stderr).toContain("stray quote");
  await typed('apply my.plan --dir "my game" --source patches');
  expect((await typed("verify my.plan --dir \"my game\" --only '**/*.bk2'")).stdout).toContain("Checked 1 file");
});
