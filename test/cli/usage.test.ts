import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { addFile, makeChain } from "../support/chains.ts";
import { fails, zipatch } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import { chain, planned } from "./setup.ts";

test.each([
  "keygen",
  "squash",
  "publish",
  "status",
  "update",
  "download",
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
  ["fly", "Unknown command"],
  ["updaet", "Did you mean update?"],
  ["apply p --dir d", "Missing required argument: source"],
  ["verify --dir d", "<from> is missing"],
  ["verify p q --dir d", "too many"],
  ["verify p --dir d --dir e", "more than once"],
  ["verify p --dir", "--dir takes a value"],
  ["verify p --dir d --frob", "Unknown argument: frob"],
  ["verify p --dir d --from 1.0", "Unknown argument: from"],
  ["verify p --dir d --jobs 0", "whole number"],
  ["verify p --dir d --limit-rate fast", "a rate"],
  ["verify p --dir d --header SECRET", "Name: value"],
  ["patch p --dir d --dry-run=yes", "takes no value"],
])("`zipatch %s` is wrong usage", async (line, reason) => {
  const { status, stdout, stderr } = await zipatch(...line.split(" ").filter(Boolean));
  expect([status, stdout, stderr]).toEqual([2, "", expect.stringContaining(reason)]);
  expect(stderr).not.toMatch(/\n\s+at |SECRET/);
});

test("a shell can complete commands and flags", async () => {
  expect((await zipatch("completion")).stdout).toContain("zipatch --get-yargs-completions");
  const completed = async (...words) => (await zipatch("--get-yargs-completions", "zipatch", ...words)).stdout;
  expect(await completed("do")).toMatch(/^download\b/m);
  expect(await completed("update", "--d")).toMatch(/^--dry-run\b/m);
});

test("an operand may be called help", async () => {
  expect(await fails(4, "Io", "inspect", "help")).toMatchObject({ path: "help" });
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
