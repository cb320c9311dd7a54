import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { fails, ok } from "../support/cli.ts";
import { describeGame, describeTree, fixture, tempFolder, writeTree } from "../support/folders.ts";

const names = fs.readdirSync(fixture("conformance")).filter((name) => name !== "README.md");

describe.each(names)("%s", (name) => {
  const folder = fixture("conformance", name);
  const { patches, base = {}, expected, error } = JSON.parse(fs.readFileSync(path.join(folder, "case.json"), "utf8"));
  const files = patches.map((patch) => path.join(folder, patch));
  const tree = Object.fromEntries(
    Object.entries(base).map(([file, content]) => [file, content === null ? null : Buffer.from(content, "base64")]),
  );

  test("through plan and apply", async () => {
    const root = tempFolder();
    const plan = path.join(root, "plan");
    const game = path.join(root, "game");
    if (error) {
      await fails(3, error, "plan", ...files, "-o", plan);
      return expect(describeTree(root)).toEqual({});
    }
    await ok("plan", ...files, "-o", plan);
    await ok("apply", plan, "--dir", writeTree(game, tree), "--source", folder);
    expect(describeGame(game)).toEqual(expected);
  });

  test("through patch", async () => {
    const root = tempFolder();
    const game = writeTree(path.join(root, "game"), tree);
    await (error ? fails(3, error, "patch", ...files, "--dir", game) : ok("patch", ...files, "--dir", game));
    expect(fs.readdirSync(root)).toEqual(["game"]);
    if (error) expect(fs.readdirSync(game)).not.toContain(".zipatch");
    else expect(describeGame(game)).toEqual(expected);
  });
});
