import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { addFile, datPath, makeChain, noise, sampleChain, versionOf } from "./support/chains.ts";
import { fails, json, ok, startCli, zipatch } from "./support/cli.ts";
import { describeGame, describeTree, fixture, flipByte, tempFolder, writeTree } from "./support/folders.ts";
import { forge, makeKeys } from "./support/keys.ts";
import { serve } from "./support/server.ts";

const chain = sampleChain();
const versionIn = (game) => fs.readFileSync(path.join(game, "sqpack/ex1/ex1.ver"), "utf8");

async function planned(of = chain, ...flags) {
  const places = of.onDisk();
  await ok("plan", places.folder, "-o", places.plan, ...flags);
  return { ...places, args: [places.plan, "--dir", places.game, "--source", places.folder] };
}

test.each([
  "keygen",
  "squash",
  "publish",
  "status",
  "update",
  "plan",
  "apply",
  "verify",
  "repair",
  "patch",
  "inspect",
  "create",
  "cat",
  "check",
])("%s --help has an example", async (command) => {
  expect(await zipatch(command, "--help")).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`Examples:\n  zipatch ${command} `),
  });
});

test.each([
  ["", "Name a command"],
  ["fly", "no command"],
  ["apply p --dir d", "--source is required"],
  ["verify --dir d", "<from> is missing"],
  ["verify p q --dir d", "too many"],
  ["verify p --dir d --dir e", "more than once"],
  ["verify p --dir", "--dir takes a value"],
  ["verify p --dir d --frob", "Unknown option --frob"],
  ["verify p --dir d --jobs 0", "whole number"],
  ["verify p --dir d --limit-rate fast", "a rate"],
  ["verify p --dir d --header SECRET", "Name: value"],
  ["patch p --dir d --dry-run=yes", "takes no value"],
])("`zipatch %s` is wrong usage", async (line, reason) => {
  const { status, stdout, stderr } = await zipatch(...line.split(" ").filter(Boolean));
  expect([status, stdout, stderr]).toEqual([2, "", expect.stringContaining(reason)]);
  expect(stderr).not.toMatch(/\n\s+at |SECRET/);
});

test("a user's mistake is one line, or one JSON object", async () => {
  const missing = path.join(tempFolder(), "missing.plan");
  expect(await zipatch("inspect", missing)).toMatchObject({
    status: 4,
    stdout: "",
    stderr: expect.stringMatching(/^error: .*missing\.plan.*\[Io\]\n$/),
  });
  expect(await fails(4, "Io", "inspect", missing)).toMatchObject({ path: missing });
  await fails(2, "Usage", "inspect");
});

test("plan does not overwrite a patch", async () => {
  const { folder, files } = chain.onDisk();
  await fails(2, "Usage", "plan", folder, "-o", files[0]);
  expect(fs.readFileSync(files[0]).equals(chain.patches[0].bytes)).toBe(true);
});

test("control characters in a patch's names reach the terminal as text", async () => {
  const { plan, game, files, args } = await planned(makeChain([[addFile("a\x1b[2J\x9b\u202e\nb", "x")]]));
  for (const command of [
    ["inspect", plan],
    ["inspect", files[0]],
    ["inspect", plan, "--json"],
    ["verify", plan, "--dir", game],
    ["apply", ...args, "--dry-run"],
  ]) {
    expect((await zipatch(...command)).stdout).toMatch(/a\\u001b\[2J\\u009b\\u202e\\(n|u000a)b/);
  }
});

test("inspect shows a patch's chunks, and a plan's savings", async () => {
  const { plan, files } = await planned();
  expect((await ok("inspect", files[0])).chunks.map(({ type }) => type).slice(0, 3)).toEqual([
    "fileHeader",
    "removeAll",
    "addFile",
  ]);
  const { patches, targets, patchBytes, survivingBytes, bytesSaved } = await ok("inspect", plan);
  expect([patches.length, targets.length, patchBytes]).toEqual([
    3,
    3,
    files.reduce((sum, file) => sum + fs.statSync(file).size, 0),
  ]);
  expect([bytesSaved > 0, survivingBytes + bytesSaved]).toEqual([true, patchBytes]);
});

test("a dry run lists the work and touches nothing", async () => {
  const { game, folder, args } = await planned();
  expect((await ok("apply", ...args, "--dry-run")).fetches).toHaveLength(3);
  expect(fs.existsSync(game)).toBe(false);
  const before = describeTree(writeTree(game, { "sqpack/ex1/stale": "x", "doomed.bin": "x" }));
  for (const command of [
    ["apply", ...args],
    ["patch", folder, "--dir", game],
    ["repair", ...args],
  ]) {
    const { deletes, writes } = await ok(...command, "--dry-run");
    expect(deletes).toEqual(command[0] === "repair" ? [] : ["sqpack/ex1/stale", "doomed.bin"]);
    expect(writes.map((each) => each.path).sort()).toEqual(["movie/ex1/00004.bk2", "readme.txt", datPath()]);
  }
  expect(describeTree(game)).toEqual(before);
});

test("apply takes an install from its version, over HTTP, and then costs no request", async () => {
  const { plan, game, files } = await planned();
  await ok("patch", files[0], "--dir", game);
  const { url, log } = await serve([...chain.patches, { name: "chain.plan", bytes: fs.readFileSync(plan) }]);
  const result = await ok(
    "apply",
    `${url}chain.plan`,
    "--dir",
    game,
    "--source",
    tempFolder(),
    "--source",
    url,
    "--header",
    "X-Key: 1",
    "--limit-rate",
    "50M",
    "--connections",
    2,
    "--timeout",
    9,
  );
  expect(result).toMatchObject({
    from: versionOf(0),
    requests: log.requests.length - 1,
    retries: 0,
    bytesSaved: result.patchBytes - result.bytesFetched,
  });
  expect(log.requests.filter(({ name, headers }) => name.startsWith("H") || headers["x-key"] !== "1")).toEqual([]);
  expect([describeGame(game), versionIn(game)]).toEqual([describeTree(chain.after()), versionOf(2)]);
  expect(await ok("apply", plan, "--dir", game, "--source", url)).toMatchObject({ requests: 0, filesWritten: 0 });
});

test("a run that the network ends can be resumed", async () => {
  const { plan, game, args } = await planned();
  const { url } = await serve(chain.patches.slice(0, 2));
  expect(await fails(4, "Network", "apply", plan, "--dir", game, "--source", url)).toMatchObject({
    status: 404,
    tries: 1,
    url: url + chain.patches[2].name,
  });
  expect(await ok("apply", ...args)).toMatchObject({ resumed: true });
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

test("a login page in place of a plan is a Network error", async () => {
  const { url } = await serve([{ name: "plan", bytes: Buffer.from("<!DOCTYPE html>Log in") }]);
  await fails(4, "Network", "verify", `${url}plan`, "--dir", tempFolder());
});

test("an unknown version stops apply, and --from or repair gets past it", async () => {
  const { game, args } = await planned();
  for (const [command, ...flags] of [["apply", "--from", "none"], ["repair"]]) {
    writeTree(game, { "sqpack/ex1/ex1.ver": "none" });
    await fails(3, "UnknownVersion", "apply", ...args);
    await ok(command, ...args, ...flags);
    expect([describeGame(game), versionIn(game)]).toEqual([describeTree(chain.after()), versionOf(2)]);
  }
});

test("a plan with a base takes its own versions, and its repair does not vouch for an older install", async () => {
  const { game, files, args } = await planned(chain, "--base", versionOf(1));
  await ok("patch", files[0], "--dir", game);
  await fails(3, "UnknownVersion", "apply", ...args);
  expect(await ok("repair", ...args)).toMatchObject({
    version: null,
    stderr: expect.stringContaining("has not reached"),
  });
  await ok("patch", files[1], "--dir", game);
  await ok("apply", ...args);
  expect([describeGame(game), versionIn(game)]).toEqual([describeTree(chain.after()), versionOf(2)]);
});

test("verify finds damage with exit 1, and --only limits it, repair and apply", async () => {
  const { plan, game, args } = await planned();
  await ok("apply", ...args, "--only", "**/*.bk2", "--only", "readme.txt");
  expect(Object.keys(describeTree(game)).sort()).toEqual(["movie", "movie/ex1", "movie/ex1/00004.bk2", "readme.txt"]);
  await ok("verify", plan, "--dir", game, "--only", "movie/**");
  flipByte(path.join(writeTree(game, { "mod.txt": "x" }), "readme.txt"), 0);
  expect(await json(["verify", plan, "--dir", game, "--strays"])).toMatchObject({
    status: 1,
    ok: false,
    strays: ["mod.txt"],
    damaged: [
      { path: "readme.txt", reason: "badRegions" },
      { path: datPath(), reason: "missing" },
    ],
  });
  expect(await ok("repair", ...args, "--only", "*.txt")).toMatchObject({ filesWritten: 1, version: null });
  await ok("repair", ...args);
  await ok("verify", plan, "--dir", game);
});

test("verify with an older plan advises a newer one, and no repair", async () => {
  const { files, folder, plan, game } = chain.onDisk();
  await ok("plan", files[0], "-o", plan);
  await ok("patch", folder, "--dir", game);
  const { status, stdout } = await zipatch("verify", plan, "--dir", game);
  expect([status, stdout.includes("Get a newer plan"), stdout.includes("repair")]).toEqual([1, true, false]);
});

test("verify keeps its exit code when its reader leaves", async () => {
  const { child, ended } = startCli(["verify", (await planned()).plan, "--dir", tempFolder()]);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ status: 1, stderr: "" });
});

test.each(["apply", "repair", "patch"])(
  "%s writes through a link that leads out only with --follow-links",
  async (command) => {
    const { root, game, folder, args } = await planned();
    const moved = tempFolder();
    const real = writeTree(path.join(root, "real"), {});
    fs.symlinkSync(real, game, "junction");
    fs.symlinkSync(moved, path.join(real, "movie"), "junction");
    const line = command === "patch" ? [command, folder, "--dir", game] : [command, ...args];
    expect(await fails(3, "UnsafeTargetPath", ...line)).toMatchObject({ path: "movie" });
    expect(describeTree(moved)).toEqual({});
    await ok(...line, "--follow-links");
    expect(Object.keys(describeTree(moved)).sort()).toEqual(["ex1", "ex1/00004.bk2"]);
  },
);

test("a file where a folder belongs is named, even if the folder stays empty", async () => {
  const { game, args } = await planned();
  writeTree(game, { empty: "a file" });
  for (const command of ["apply", "repair"])
    expect(await fails(4, "Io", command, ...args)).toMatchObject({ path: "empty" });
});

test.runIf(process.platform === "linux")("RemoveAll deletes a file whose name is not UTF-8", async () => {
  const { game, args } = await planned();
  fs.writeFileSync(
    Buffer.concat([Buffer.from(`${writeTree(game, { "sqpack/ex1": null })}/sqpack/ex1/mod`), Buffer.of(0xe9)]),
    "x",
  );
  await ok("apply", ...args);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

test("patch --strict minds what is absent, each time", async () => {
  const { folder, game } = makeChain([[addFile("a", "x"), { type: "deleteFile", path: "absent" }]]).onDisk();
  for (const _ of [1, 2])
    expect(await fails(4, "Io", "patch", folder, "--dir", game, "--strict")).toMatchObject({ path: "absent" });
  await ok("patch", folder, "--dir", game);
});

test("patch goes on from a faulty patch once it is replaced", async () => {
  const odd = makeChain([
    [addFile("a", "file")],
    [{ type: "deleteFile", path: "a" }, addFile("a/b", "x")],
    [addFile("c", noise(999))],
  ]);
  const { folder, files, game } = odd.onDisk();
  fs.truncateSync(files[2], 500);
  await fails(3, "TruncatedPatch", "patch", folder, "--dir", game);
  fs.writeFileSync(files[2], odd.patches[2].bytes);
  expect(await ok("patch", folder, "--dir", game)).toMatchObject({ resumed: true });
  expect(describeTree(game)).toEqual(describeTree(odd.after()));
});

test("cat streams a file, and says when it cannot", async () => {
  const { plan, folder } = await planned();
  expect(
    (await zipatch("cat", plan, datPath().toUpperCase(), "--source", folder)).bytes.equals(
      chain.after().get(datPath()),
    ),
  ).toBe(true);
  const delta = await planned(chain, "--base", versionOf(0));
  expect((await fails(3, "InvalidField", "cat", delta.plan, datPath(), "--source", folder)).message).toContain("whole");
});

test("--trust lets only the publisher's plan and bytes through", async () => {
  const own = makeKeys();
  const other = makeKeys();
  const keys = writeTree(tempFolder(), { private: own.privateKey, public: own.publicKey, other: other.publicKey });
  const signed = await planned(chain, "--sign", `${keys}/private`);
  const unsigned = await planned();
  await fails(3, "BadSignature", "apply", ...signed.args, "--trust", `${keys}/other`);
  await fails(3, "BadSignature", "apply", ...unsigned.args, "--trust", `${keys}/public`);
  expect([fs.existsSync(signed.game), fs.existsSync(unsigned.game)]).toEqual([false, false]);
  fs.writeFileSync(signed.files[2], forge(chain.patches[2].bytes, 500));
  await fails(3, "Sha256Mismatch", "apply", ...signed.args, "--trust", `${keys}/public`);
  await ok("apply", ...signed.args, "--source", unsigned.folder, "--trust", `${keys}/public`);
  expect(describeGame(signed.game)).toEqual(describeTree(chain.after()));
});

describe("an XIVLauncher index", () => {
  const folder = fixture("xivlauncher-index");
  const { index, expected } = JSON.parse(fs.readFileSync(path.join(folder, "case.json"), "utf8"));

  test.each(["apply", "repair"])("serves %s, verify, cat and inspect under any name", async (command) => {
    const root = writeTree(tempFolder(), { renamed: fs.readFileSync(path.join(folder, index)) });
    const plan = path.join(root, "renamed");
    const game = path.join(root, "game");
    await ok(command, plan, "--dir", game, "--source", folder);
    expect([describeGame(game), versionIn(game)]).toEqual([expected, "2025.01.03.0000.0000"]);
    expect(
      (await zipatch("cat", plan, datPath(), "--source", folder)).bytes.equals(
        fs.readFileSync(path.join(game, datPath())),
      ),
    ).toBe(true);
    flipByte(path.join(game, "movie/ex1/00004.bk2"), 9);
    expect(await json(["verify", plan, "--dir", game])).toMatchObject({
      status: 1,
      damaged: [{ reason: "badRegions", regions: [0] }],
    });
    expect(await ok("inspect", plan)).toMatchObject({ kind: "index", repository: "ex1", patchBytes: null });
  });

  test("cannot be extended", async () => {
    await fails(
      3,
      "InvalidField",
      "plan",
      chain.onDisk().files[2],
      "--extend",
      path.join(folder, index),
      "-o",
      path.join(tempFolder(), "plan"),
    );
  });
});
