// Releasing a folder of game files, with no old build at hand.
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { KIB, MIB, noise } from "../support/chains.ts";
import { ok } from "../support/cli.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys } from "../support/game.ts";
import { buildAs, created, StatelessStudio, Studio } from "../support/studio.ts";

const patchOf = (studio, version) => path.join(studio.site, "main", `${version}.patch`);
const changed = (bytes, offset, length = KIB) => Buffer.from(bytes).fill(0x55, offset, offset + length);
const isPosix = process.platform !== "win32";

test.each([
  ["in the middle", 5 * MIB + 17],
  ["near the start", 1],
  ["at the end", 12 * MIB - KIB],
])("a change of 1 KB %s of a large file costs one region", async (_, offset) => {
  const studio = await StatelessStudio.start();
  const archive = noise(12 * MIB);
  await studio.release([], buildAs("1.0.0", { "data.pak": archive, "game.exe": "one" }));
  const player = await studio.install();
  const next = { "data.pak": changed(archive, offset), "game.exe": "one" };
  await studio.release([], buildAs("1.0.1", next));
  expect(fs.statSync(patchOf(studio, "1.0.1")).size).toBeLessThan(1.1 * MIB);
  expect(studio.log.bytes).toBeLessThan(1.2 * MIB);
  await studio.expectEveryoneGets(next, [player]);
});

test("players get any series of builds, and the patches give them one by one too", async () => {
  const content = fc.record({
    size: fc.constantFrom(0, 1, 5000, MIB, 2 * MIB + 5),
    marks: fc.subarray([0, 1, 4999, MIB - 1, MIB, 2 * MIB]),
    isBlank: fc.boolean(),
  });
  const names = fc.constantFrom("a.pak", "A.pak", "b", "b/c.dat", "b/d/e", "sqpack/ffxiv/000000.win32.dat0");
  const clash = (a, b) => a.toLowerCase() === b.toLowerCase() || a.startsWith(`${b}/`) || b.startsWith(`${a}/`);
  const build = fc.uniqueArray(fc.tuple(names, content), { minLength: 1, comparator: ([a], [b]) => clash(a, b) });
  const bytesOf = ({ size, marks, isBlank }) => {
    const bytes = isBlank ? Buffer.alloc(size) : Buffer.from(noise(size));
    for (const mark of marks) if (mark < size) bytes[mark] ^= 1;
    return bytes;
  };
  const inLowerCase = (folder) => {
    const files = Object.entries(describeTree(folder)).filter(([name]) => !name.startsWith("version."));
    return Object.fromEntries(files.map(([name, what]) => [name.toLowerCase(), what]));
  };
  const series = fc.asyncProperty(fc.array(build, { minLength: 2, maxLength: 4 }), async (builds) => {
    const [studio, player, patched] = [new Studio(), tempFolder(), tempFolder()];
    let expected = {};
    for (const [index, files] of builds.entries()) {
      const options = buildAs(`1.${index}`, new Map(files.map(([name, each]) => [name, bytesOf(each)])));
      await studio.publish([], options);
      expected = inLowerCase(options.build);
      for (const dir of [player, tempFolder()])
        expect(inLowerCase(await studio.install("stable", dir))).toEqual(expected);
    }
    await ok("patch", ...builds.map((_, index) => patchOf(studio, `1.${index}`)), "--dir", patched, "--no-sync");
    expect(inLowerCase(patched)).toEqual(expected);
  });
  await fc.assert(series, { seed: 21, numRuns: 12 });
});

test("a job that runs again changes nothing, and other content under its version is refused", async () => {
  const studio = new Studio();
  await studio.publish([], buildAs("1.0.0", { "game.exe": "one" }));
  await studio.publish([], buildAs("1.1.0", { "game.exe": "two" }));
  expect((await studio.publish([], buildAs("1.1.0", { "game.exe": "two" }))).upload).toEqual(["stable.json"]);
  for (const version of ["1.1.0", "1.1", "1.0.0"]) {
    for (const replace of [false, true]) {
      await studio.refuses([], "differs from it in game.exe", { ...buildAs(version, { "game.exe": "bad" }), replace });
    }
  }
  await studio.refuses([], "in extra", buildAs("1.1.0", { "game.exe": "two", extra: "" }));
  await studio.refuses([], "which is newer", buildAs("1.0.5", { "game.exe": "late" }));
});

test("created patches and build folders may follow each other, and a patch from another build may not", async () => {
  const [one, two, three] = [1, 2, 3].map((seed) => ({ "game.exe": noise(3000, seed), "data.pak": noise(9000) }));
  const studio = new Studio();
  await studio.publish([await created("1.0", {}, one)], { versionFile: "version.txt" });
  await studio.publish([], buildAs("1.1", two));
  await studio.refuses([await created("1.2", one, three)], "1.2.patch");
  await studio.publish([await created("1.2", two, three)]);
  await studio.expectEveryoneGets(three, []);
});

test("clutter is left out with a note, and excluded files without one", async () => {
  const studio = new Studio();
  const game = { "game.exe": "one", "data/a.pak": "a" };
  const rest = { ".DS_Store": "", "data/Thumbs.db": "", ".git/HEAD": "", "data/game.pdb": "", "logs/old/1.txt": "" };
  await studio.publish([], { ...buildAs("1.0", { ...game, ...rest }), exclude: ["*.pdb", "logs"] });
  expect(studio.warnings).toEqual([expect.stringMatching(/leaves out \.DS_Store, \.git, data\/Thumbs\.db,/)]);
  await studio.expectEveryoneGets(game, []);
});

test("a build that would harm players or the publisher is refused", async () => {
  const studio = new Studio();
  await studio.refuses([], "no game files", buildAs("1.0", { ".DS_Store": "" }));
  await studio.refuses([], "private key", buildAs("1.0", { "game.exe": "", "ci/release.pem": keys.privateKey }));
  await studio.refuses([], "--version-file", { ...buildAs("1.0", { "game.exe": "" }), versionFile: undefined });
  await studio.refuses([], "only letters", buildAs("../1.0", { "game.exe": "" }));
  await studio.refuses([], "go together", { as: "1.0" });
  await studio.refuses([], "only one of", { ...buildAs("1.0", { "game.exe": "" }), withdraw: "1.0" });
});

test("the version file may be one of the build's files only if it holds no more than a version", async () => {
  const studio = new Studio();
  const settings = { "game.exe": "one", "version.txt": '{ "version": "1.0", "server": "eu" }' };
  await studio.refuses([], "version.txt", buildAs("1.0", settings));
  await studio.refuses([await created("1.0", {}, settings)], "version.txt", { versionFile: "version.txt" });
  await studio.publish([], buildAs("1.0", { ...settings, "version.txt": "0.9\r\n" }));
  expect(fs.readFileSync(path.join(await studio.install(), "version.txt"), "utf8")).toBe("1.0");
});

test("a file that changes during the run is not signed", async () => {
  const studio = new Studio();
  const files = { "game.exe": "one", "data.pak": noise(5000) };
  await studio.publish([], buildAs("1.0", files));
  const options = buildAs("1.1", { ...files, "game.exe": "two" });
  const onProgress = ({ phase }) => phase === "read" && writeTree(options.build, { "data.pak": noise(5000, 1) });
  await studio.refuses([], "changed while it was published", { ...options, onProgress });
});

describe.runIf(isPosix)("the execute bit", () => {
  const programsIn = (dir) => fs.readdirSync(dir).filter((name) => fs.statSync(path.join(dir, name)).mode & 0o100);
  function buildWith(version, programs) {
    const options = buildAs(version, { game: "#!/bin/sh\n", tool: "#!/bin/sh\n", "data.pak": "data" });
    for (const name of programs) fs.chmodSync(path.join(options.build, name), 0o755);
    return options;
  }

  test("reaches new installs and old ones, even where no byte changes", async () => {
    const studio = new Studio();
    await studio.publish([], buildWith("1.0", ["game"]));
    const player = await studio.install();
    expect(programsIn(player)).toEqual(["game"]);
    await studio.publish([], buildWith("1.1", ["tool"]));
    for (const dir of [player, tempFolder()]) expect(programsIn(await studio.install("stable", dir))).toEqual(["tool"]);
    await studio.refuses([], "the execute bits", buildWith("1.1", ["game"]));
  });

  test("is put back by a repair", async () => {
    const studio = new Studio();
    await studio.publish([], buildWith("1.0", ["game"]));
    const player = await studio.install();
    fs.chmodSync(path.join(player, "game"), 0o644);
    await studio.updater(player).repair();
    expect(programsIn(player)).toEqual(["game"]);
  });

  test("is missed aloud where a zip file has lost it", async () => {
    const studio = new Studio();
    await studio.publish([], buildWith("1.0", []));
    expect(studio.warnings).toEqual([expect.stringContaining("not even game, tool")]);
  });
});
