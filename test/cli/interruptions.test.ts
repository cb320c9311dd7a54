import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { addFile, datPath, EX1, gameData, header, MIB, makeChain, noise, sampleChain } from "../support/chains.ts";
import { fails, ok, startCli, until } from "../support/cli.ts";
import { describeGame, describeTree, writeTree } from "../support/folders.ts";

/** `KILLS=200` makes a long run. */
const KILLS = Number(process.env.KILLS ?? 20);
const chain = sampleChain(12);
const expected = describeTree(chain.after());

async function prepared(of = chain) {
  const places = of.onDisk();
  await ok("plan", places.folder, "-o", places.plan);
  return { ...places, apply: ["apply", places.plan, "--dir", places.game, "--source", places.folder] };
}

function checkpointOf(game) {
  const state = path.join(game, ".zipatch");
  const name = fs.existsSync(state) && fs.readdirSync(state).find((each) => /^checkpoint.*json$/.test(each));
  return name ? path.join(state, name) : undefined;
}

/** Starts a slow apply, and returns once it has saved some progress. */
async function underWay(apply, game) {
  const run = startCli([...apply, "--limit-rate", "2M"]);
  await until(() => checkpointOf(game) && JSON.parse(fs.readFileSync(checkpointOf(game), "utf8")).bytesWritten > 0);
  return run;
}

async function stopped(apply, game, signal) {
  const { child, ended } = await underWay(apply, game);
  child.kill(signal);
  return ended;
}

test(`${KILLS} processes killed at random moments all end right on the next run`, {
  timeout: KILLS * 20_000,
}, async () => {
  const { game, folder, files, apply } = await prepared();
  const commands = [
    [...apply, "--limit-rate", "8M"],
    apply,
    ["patch", folder, "--dir", game],
    ["repair", ...apply.slice(1)],
  ];
  const dice = noise(8 * KILLS, 42);
  let killed = 0;
  for (let round = 0; killed < KILLS; round++) {
    const command = commands[round % commands.length];
    const moment = dice[round] / 256;
    fs.rmSync(game, { recursive: true, force: true });
    // A repair deletes nothing, so it cannot stand in for an update.
    if (round % 3 === 1 && command[0] !== "repair") await ok("patch", files[0], "--dir", game, "--no-sync");
    if (round % 3 === 2) writeTree(game, { [datPath()]: noise(MIB), "readme.txt": "from another game" });
    const { child, ended } = startCli(command);
    await until(() => fs.existsSync(path.join(game, ".zipatch")) || child.exitCode !== null);
    await sleep(moment * (command.includes("--limit-rate") ? 1500 : 250));
    child.kill("SIGKILL");
    if ((await ended).signal === "SIGKILL") killed++;
    await ok(...(command[0] === "apply" ? apply : command));
    expect(describeGame(game), `round ${round}`).toEqual(expected);
  }
});

describe.skipIf(process.platform === "win32")("a run that is stopped", () => {
  test.each([
    ["SIGINT", 130],
    ["SIGTERM", 130],
    ["SIGKILL", null],
  ])("by %s is resumed by the next", async (signal, status) => {
    const { game, apply } = await prepared();
    expect(await stopped(apply, game, signal)).toMatchObject({ status });
    const { bytesWritten: saved } = JSON.parse(fs.readFileSync(checkpointOf(game), "utf8"));
    const { bytesToWrite } = await ok(...apply, "--dry-run", "--only", "**");
    expect(await ok(...apply)).toMatchObject({ resumed: true, bytesWritten: bytesToWrite - saved });
    expect(describeGame(game)).toEqual(expected);
  });

  test.each([
    ["torn", (text) => text.slice(0, 40)],
    ["of another schema version", (text) => text.replace('"schemaVersion":1', '"schemaVersion":2')],
  ])("and whose checkpoint is %s starts over with a warning", async (_, harm) => {
    const { game, apply } = await prepared();
    await stopped(apply, game, "SIGINT");
    fs.writeFileSync(checkpointOf(game), harm(fs.readFileSync(checkpointOf(game), "utf8")));
    expect(await ok(...apply)).toMatchObject({ resumed: false, stderr: expect.stringContaining("Starting over") });
    expect(describeGame(game)).toEqual(expected);
  });

  test("and whose install is then wiped but for .zipatch installs everything", async () => {
    const update = makeChain([
      [header(EX1), addFile("old", "kept")],
      [header(EX1), addFile("new", gameData(7 * MIB))],
      [header(EX1), addFile("last", "x")],
    ]);
    const { game, folder, files, apply } = await prepared(update);
    const wipe = () => {
      for (const name of fs.readdirSync(game)) {
        if (name !== ".zipatch") fs.rmSync(path.join(game, name), { recursive: true });
      }
    };
    await ok("patch", files[0], "--dir", game);
    await stopped(apply, game, "SIGINT");
    wipe();
    await ok(...apply);
    expect(describeGame(game)).toEqual({ ...describeTree(update.after()), sqpack: "folder", "sqpack/ex1": "folder" });
    fs.truncateSync(files[2], 20);
    await fails(3, "TruncatedPatch", "patch", folder, "--dir", game);
    fs.writeFileSync(files[2], update.patches[2].bytes);
    wipe();
    expect(await ok("patch", folder, "--dir", game)).toMatchObject({ resumed: false });
  });
});

test("a second process is locked out", async () => {
  const { game, folder, apply } = await prepared();
  const { child } = await underWay(apply, game);
  expect(await fails(4, "InstallLocked", "patch", folder, "--dir", game)).toMatchObject({ pid: child.pid });
});

test("a file that something deletes during the run is an error, not an empty file", async () => {
  const { game, apply } = await prepared(makeChain([[addFile("only", gameData(7 * MIB))]]));
  const { ended } = await underWay(apply, game);
  fs.rmSync(path.join(game, "only"));
  expect(await ended).toMatchObject({ status: 4, stderr: expect.stringContaining("only") });
});

test("--no-sync saves no checkpoint, and long work prints plain lines", async () => {
  const { game, apply } = await prepared();
  const { child, ended } = startCli([...apply, "--no-sync", "--limit-rate", "3M"]);
  await until(() => checkpointOf(game) || child.exitCode !== null);
  expect(checkpointOf(game)).toBeUndefined();
  expect(await ended).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/^(Applying \d+%: [\d.]+ .?B of [\d.]+ MB.*\n){1,11}$/),
  });
});
