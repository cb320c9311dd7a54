import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { addFile, makeChain, sampleChain } from "../support/chains.ts";
import { fails, json, ok, zipatch } from "../support/cli.ts";
import { tempFolder, writeTree } from "../support/folders.ts";

async function installed(chain = sampleChain()) {
  const places = chain.onDisk();
  await ok("plan", places.folder, "-o", places.plan);
  await ok("apply", places.plan, "--dir", places.game, "--source", places.folder);
  return places;
}

const linesOf = ({ stderr }) =>
  stderr
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

describe("--progress json", () => {
  test("gives events that grow to the total, at most ten a second, and warnings", async () => {
    const { plan, folder } = await installed(sampleChain(8));
    const flags = ["--limit-rate", "6M", "--only", "**", "--only", "absent", "--progress", "json"];
    const started = performance.now();
    const result = await json(["apply", plan, "--dir", tempFolder(), "--source", folder, ...flags]);
    const [warning, ...events] = linesOf(result);
    expect(warning).toEqual({ type: "warning", message: expect.stringContaining("absent") });
    expect(events.length).toBeGreaterThan(2);
    expect(events.length).toBeLessThanOrEqual((performance.now() - started) / 100);
    const done = events.map(({ bytesDone }) => bytesDone);
    expect(done).toEqual(done.toSorted((a, b) => a - b));
    const { bytesWritten } = result;
    expect(events.at(-1)).toEqual({
      type: "progress",
      phase: "apply",
      bytesDone: bytesWritten,
      bytesTotal: bytesWritten,
      activity: "writing",
      overall: { bytesDone: bytesWritten, bytesTotal: bytesWritten },
      secondsLeft: 0,
    });
  });

  test.each([
    ["Io", ["inspect", "absent.plan"]],
    ["Usage", ["inspect"]],
  ])("keeps the error %s a line of JSON", async (code, args) => {
    expect(linesOf(await zipatch(...args, "--progress=json"))).toMatchObject([{ type: "error", code }]);
  });
});

describe("arguments as cmd.exe passes them", () => {
  test("wildcards are expanded, and brackets are not wild", async () => {
    const { root, folder, plan } = sampleChain().onDisk();
    fs.renameSync(folder, path.join(root, "[ex1]"));
    expect(await ok("plan", path.join(root, "[ex?]", "*.PATCH"), "-o", plan)).toMatchObject({ patches: 3 });
    const error = await fails(4, "Io", "patch", path.join(root, "*.patch"), "--dir", root);
    expect(error.message).toContain("no file matches");
  });

  test.each([
    ["verify", "a.plan", "--dir", 'C:\\my game"'],
    ["apply", "a.plan", "--dir", 'C:\\my game" --source patches'],
    ["apply", "a.plan", '--dir=C:\\my game" --source C:\\patches"'],
  ])("a stray quote is explained: %s %s %s", async (...args) => {
    expect((await fails(2, "Usage", ...args)).message).toContain("stray quote after C:\\my game.");
  });

  test("single quotes are dropped, and no files are no all-clear", async () => {
    const { plan, game } = await installed();
    expect(await ok("verify", plan, "--dir", game, "--only", "'**/*.bk2'")).toMatchObject({ filesChecked: 1 });
    await fails(2, "Usage", "verify", plan, "--dir", game, "--only", "*.bk2");
  });

  test("an absent folder is reported as that", async () => {
    const { plan, game } = await installed();
    const stdout = `The folder ${game}2 does not exist. It should hold 3 files, such as movie/ex1/00004.bk2.\n`;
    expect(await zipatch("verify", plan, "--dir", `${game}2`)).toMatchObject({ status: 1, stdout });
  });
});

test.skipIf(process.platform === "win32").each(["what?", "a|b/file", "end.", "end /file"])(
  "create and plan warn that Windows cannot hold %j",
  async (name) => {
    const { root, folder, plan } = makeChain([[addFile(name, "content")]]).onDisk();
    const trees = [tempFolder(), writeTree(tempFolder(), { [name]: "content", "fine .txt": "" })];
    const results = [await ok("plan", folder, "-o", plan), await ok("create", ...trees, "-o", path.join(root, "p"))];
    for (const { stderr } of results) {
      expect(stderr).toContain(`"${name}" will be refused on Windows`);
      expect(stderr).not.toContain("fine");
    }
  },
);
