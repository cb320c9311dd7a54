import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { datPath, versionOf } from "../support/chains.ts";
import { fails, ok } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { serve } from "../support/server.ts";
import { chain, planned, versionIn } from "./setup.ts";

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
  for (const command of ["apply", "repair"]) {
    expect(await fails(4, "Io", command, ...args)).toMatchObject({ path: "empty" });
  }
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
