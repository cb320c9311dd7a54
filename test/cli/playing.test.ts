import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { CLI, fails, json, ok, start, startCli, until, zipatch } from "../support/cli.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { game, offer } from "../updater/player-setup.ts";

const onlyPosix = test.skipIf(process.platform === "win32");

test("download, status and update", async () => {
  const [{ args }, dir] = [await offer("a channel"), game.installed(1)];
  const run = async (command) => (await zipatch(command, ...args, "--dir", dir)).stdout;
  expect(await run("verify")).toMatch(/^outdated .*no damage, but \d+ outdated. `zipatch update`/s);
  expect(await run("download")).toMatch(/^boot: .* ready, for .*`zipatch update` installs it/s);
  expect(await run("status")).toMatch(/needs about .* of disk space, and .* is free.*with 0 B to download/s);
  expect(await ok("update", ...args, "--dir", dir)).toMatchObject({ bytesDownloaded: 0 });
  expect(await run("download")).toBe("All is current.\n");
});

test.each([
  ["a pause", (stdin) => stdin.write('{ "type": "pause" }\r\n'), 130],
  ["the end of its input", (stdin) => stdin.end(), 130],
  ["a bad line and no limit", (stdin) => stdin.write('{"type":"limit"}\n{"type":"limit","bytesPerSecond":null}\n'), 0],
])("--control json takes %s", async (_, send, status) => {
  const [{ args, patchRequests }, dir] = [await offer("a channel"), tempFolder()];
  const { child, ended } = startCli(["update", ...args, "--dir", dir, "--limit-rate", "100K", "--control", "json"]);
  await until(() => patchRequests().length > 0);
  send(child.stdin);
  expect(await ended).toMatchObject({ status, stderr: expect.stringContaining(status ? "[Cancelled]" : "is ignored") });
  await ok("update", ...args, "--dir", dir);
  expect(describeTree(dir)).toEqual(game.described());
});

test("an outage is told in words", async () => {
  let isDown = true;
  const { args } = await offer("a channel", {
    behave: () => (isDown ? { status: 200, body: Buffer.alloc(9), reset: 0 } : undefined),
  });
  const { child, ended } = startCli(["status", ...args, "--dir", game.installed()]);
  child.stderr.on("data", () => (isDown = false));
  expect(await ended).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/no answer from 127.0.0.1:\d+, trying again in \d s/),
  });
});

test("--log records the run, and no secret", async () => {
  const behave = ({ name, number }) =>
    number === 0 ? { status: 503 } : name.endsWith(".patch") ? { status: 404 } : undefined;
  const [{ args }, log] = [await offer("a channel", { behave }), path.join(tempFolder(), "log.txt")];
  const from = `${args[0].replace("//", "//me:hush@")}?signature=hush`;
  await fails(
    4,
    "Network",
    "update",
    from,
    ...args.slice(1),
    "--dir",
    game.installed(3),
    "--header",
    "X-Token: hush",
    "--log",
    log,
  );
  const text = fs.readFileSync(log, "utf8");
  const lines = [
    /command +zipatch \d.* Node \d/,
    /request +GET .*stable.json: 503, 0 bytes in \d+ ms/,
    /retry /,
    /decision game has .*: update with 1 of 4 patches, since /,
    /error .*404.*\[Network\] Exit 4/,
  ];
  for (const line of lines) expect(text).toMatch(line);
  expect(text).not.toContain("hush");
});

test.each(["a channel", "a list with small blocks"])(
  "--dry-run from %s notices a source that has no patches",
  async (kind) => {
    const { args } = await offer(kind, {
      behave: ({ name }) => (name.endsWith(".patch") ? { status: 404 } : undefined),
    });
    const { stderr } = await ok("update", ...args, "--dir", game.installed(3), "--dry-run");
    expect(stderr).toMatch(/the real run would fail.*404/);
  },
);

test("a source folder that does not exist is named", async () => {
  const { args } = await offer("a channel");
  const { stderr } = await ok("update", ...args, "--dir", game.installed(3), "--source", "pacthes");
  expect(stderr).toContain("The source folder pacthes does not exist");
});

test.each([
  ["", "empty"],
  ['{ "boot": "D2025', "broken JSON"],
])("a latest.json of %j is called that", async (text, words) => {
  const from = path.join(writeTree(tempFolder(), { "latest.json": text }), "latest.json");
  for (const command of ["status", "verify"]) {
    expect((await fails(3, "InvalidField", command, from, "--dir", tempFolder())).message).toContain(words);
  }
});

onlyPosix("a link to nothing is called that", async () => {
  const [{ args }, link] = [await offer("a channel"), path.join(tempFolder(), "game")];
  fs.symlinkSync("/unplugged/game", link);
  for (const dir of [link, path.join(link, "below")]) {
    expect((await json(["update", ...args, "--dir", dir])).error.message).toContain("is a link to /unplugged/game");
  }
});

onlyPosix("a file that is too large for the drive is called that", async () => {
  const { args } = await offer("a channel");
  const limited = ["-c", 'trap "" XFSZ; ulimit -f 2000; exec "$@"', "sh", process.execPath, CLI];
  const ended = await start("sh", [...limited, "update", ...args, "--dir", tempFolder()]).ended;
  expect(ended).toMatchObject({ status: 4, stderr: expect.stringContaining("FAT32") });
});
