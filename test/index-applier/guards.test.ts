import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { applyPatches, FileCheckpointSink, IndexApplier, previewPatches } from "@zipatch/index-applier";
import { describe, expect, onTestFinished, test } from "vitest";
import { addData, addFile, datPath, EX1, header, makeChain, noise, versionOf } from "../support/chains.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { collectWarnings, installAt, pauseAfter, systemError, VERSION_FILE } from "../support/installs.ts";

const chain = makeChain([
  [header(EX1), addData(0, noise(256)), addFile("game.exe", "one"), addFile("other.dll", "one")],
  [header(EX1), { type: "removeAll", expansion: 1 }, addData(0, noise(128, 1)), addFile("game.exe", "two")],
]);
const plan = await chain.plan();
const apply = (install, options) => new IndexApplier(chain.source(), install).execute(plan, options);
const patch = (install, options) => applyPatches(chain.patches.slice(1), install, options);
const repair = (install, options) => new IndexApplier(chain.source(), install).repair(plan, options);
const COMMANDS = Object.entries({ apply, patch, repair });
const folderAt = (count) => writeTree(tempFolder(), installAt(chain, count).snapshot());

function refusingWrites(install, codes) {
  const open = install.open.bind(install);
  install.open = (name, mode) =>
    mode === "write" && codes[name] ? Promise.reject(systemError(codes[name])) : open(name, mode);
  return install;
}

describe("files that are held or read-only", () => {
  const codes = { "game.exe": "ETXTBSY", [datPath()]: "EACCES", "other.dll": "EACCES" };

  test.each(COMMANDS)("make %s refuse with the whole list, before any change", async (_, run) => {
    const install = refusingWrites(installAt(chain, 1), codes);
    const before = describeTree(install);
    const error = await run(install).catch((each) => each);
    expect([error.code, error.paths.sort()]).toEqual(["Io", ["game.exe", datPath()]]);
    expect(error.message).toContain("game.exe (held by another program)");
    expect(error.message).toContain(`${datPath()} (read-only)`);
    expect(describeTree(install)).toEqual(before);
  });

  test("are reported by a dry run", async () => {
    const install = refusingWrites(installAt(chain, 1), { "game.exe": "ETXTBSY", [VERSION_FILE]: "EROFS" });
    const previews = [
      await new IndexApplier(chain.source(), install).dryRun(plan),
      await previewPatches(chain.patches.slice(1), install),
    ];
    for (const { blocked } of previews) {
      expect(blocked).toMatchObject([
        { path: "game.exe", reason: "held" },
        { path: VERSION_FILE, reason: "readOnlyDrive" },
      ]);
    }
  });

  test.runIf(process.platform === "linux")("include the executable of a game that is running", async () => {
    const game = folderAt(1);
    const executable = path.join(game, "game.exe");
    fs.copyFileSync("/bin/sleep", executable);
    fs.chmodSync(executable, 0o755);
    const running = spawn(executable, ["30"], { argv0: "sleep", stdio: "ignore" });
    onTestFinished(() => void running.kill());
    const before = describeTree(game);
    await expect(apply(game)).rejects.toMatchObject({ code: "Io", paths: ["game.exe"] });
    expect(describeTree(game)).toEqual(before);
  });
});

test.each(["", "boot", "game/sqpack", "game/sqpack/ex1"])(
  "the folder %j of an install is refused, naming game",
  async (level) => {
    const root = writeTree(tempFolder(), { "boot/ffxivboot.ver": versionOf(0), "game/ffxivgame.ver": versionOf(0) });
    writeTree(path.join(root, "game"), installAt(chain, 1).snapshot());
    const before = describeTree(root);
    for (const [, run] of COMMANDS) {
      await expect(run(path.join(root, level))).rejects.toMatchObject({
        code: "InvalidField",
        message: expect.stringContaining(`belongs in ${path.join(root, "game")}.`),
      });
    }
    expect(describeTree(root)).toEqual(before);
    expect(await apply(path.join(root, level), { from: "none" })).toMatchObject({ version: versionOf(1) });
  },
);

test.each(COMMANDS)("%s refuses archives of another platform than the install's", async (_, run) => {
  const game = writeTree(tempFolder(), { "sqpack/ffxiv/0a0000.ps4.dat0": "data" });
  await expect(run(game)).rejects.toMatchObject({ code: "InvalidField", context: "platform" });
});

test.runIf(process.platform === "linux")("folders that differ only in letter case give a warning", async () => {
  const { warnings, onWarning } = collectWarnings();
  await apply(writeTree(folderAt(1), { "SqPack/ex1": null }), { onWarning });
  expect(warnings).toEqual([expect.stringContaining("SqPack and sqpack differ only in letter case")]);
});

test.each([
  ["a socket that is gone", () => `${process.ppid}-0_0-live_0123456789abcdef`],
  ["this very process's id", () => `${process.pid}-0_0-live_0123456789abcdef`],
  ["only the time of boot", () => `${process.ppid}-${Math.round(Date.now() / 1000 - os.uptime())}-abc0`],
])("a dead run's lock with %s does not block, though a process has its id", async (_, holder) => {
  const lock = `.zipatch/lock-${holder()}`;
  const game = writeTree(folderAt(1), { [lock]: "" });
  const yesterday = new Date(Date.now() - 86_400_000);
  fs.utimesSync(path.join(game, lock), yesterday, yesterday);
  await apply(game);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

describe("a checkpoint file that is held costs a warning", () => {
  test.each(COMMANDS.slice(0, 2))("to %s", async (_, run) => {
    const install = installAt(chain, 1);
    await expect(run(install, pauseAfter(-1))).rejects.toMatchObject({ code: "Cancelled" });
    for (const method of ["replace", "removeFile"]) {
      const own = install[method].bind(install);
      install[method] = (name, ...rest) =>
        name.includes("checkpoint") ? Promise.reject(systemError("EACCES")) : own(name, ...rest);
    }
    const { warnings, onWarning } = collectWarnings();
    expect(await run(install, { autoResume: true, onWarning, ignoreMissing: true })).toMatchObject({
      version: versionOf(1),
    });
    expect(warnings).toContainEqual(expect.stringContaining("checkpoint"));
  });

  test("where it is the caller's own", async () => {
    const sink = new FileCheckpointSink("unused");
    sink.record = () => Promise.reject(systemError("EBUSY"));
    const { warnings, onWarning } = collectWarnings();
    expect(await apply(installAt(chain, 1), { sink, onWarning })).toMatchObject({ version: versionOf(1) });
    expect(warnings).toEqual([expect.stringContaining("a stop would lose more work")]);
  });
});
