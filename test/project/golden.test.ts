import fs from "node:fs";
import { decodePlan, decodeTrustedPlan, encodePlan } from "@zipatch/format";
import { applyPatches, decodeCheckpoint, IndexApplier, PlanVerifier } from "@zipatch/index-applier";
import { FilePatchSource } from "@zipatch/patch-source";
import { buildPlan } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { describeGame, fixture, tempFolder } from "../support/folders.ts";

// These files were stored with format version 1. They must go on working, and are never written again.
const golden = (name) => fixture("golden-v1", name);
const patches = fixture("xivlauncher-index");
const { expected } = JSON.parse(fs.readFileSync(`${patches}/case.json`, "utf8"));
const plan = decodePlan(fs.readFileSync(golden("chain.plan")));
const source = new FilePatchSource(patches, plan.patches);
const strict = { onWarning: (message) => expect.fail(message) };

function copyOf(name, folder = golden(name)) {
  const game = tempFolder();
  fs.cpSync(folder, game, { recursive: true });
  return game;
}

test("the plan and the signed plan open and apply", async () => {
  const signed = await decodeTrustedPlan(
    fs.readFileSync(golden("signed.plan")),
    fs.readFileSync(golden("public-key.pem"), "utf8"),
  );
  for (const each of [plan, signed]) {
    const game = tempFolder();
    await new IndexApplier(source, game).execute(each, strict);
    expect([describeGame(game), (await new PlanVerifier(game).verify(each)).isClean]).toEqual([expected, true]);
  }
});

test("the same chain still gives the same bytes", async () => {
  expect(
    fs.readFileSync(golden("chain.plan")).equals(encodePlan(await buildPlan([patches], { repository: "ex1" }))),
  ).toBe(true);
});

test("an install that was stopped during an apply is resumed", async () => {
  const game = copyOf("stopped-apply");
  expect(await new IndexApplier(source, game).execute(plan, { ...strict, autoResume: true })).toMatchObject({
    resumed: true,
    from: "2025.01.01.0000.0000",
  });
  expect(describeGame(game)).toEqual(expected);
});

test("so is one that was stopped inside an AddFile", async () => {
  const game = copyOf("stopped-patch");
  const resumeFrom = decodeCheckpoint(fs.readFileSync(golden("sequential-checkpoint.json")));
  expect(resumeFrom.inFlight.blockIndex).toBe(1);
  expect(await applyPatches([patches], game, { ...strict, resumeFrom, ignoreMissing: true })).toMatchObject({
    resumed: true,
  });
  expect(describeGame(game)).toEqual(expected);
});

test("so is one that was stopped during `patch`, with its checkpoint in the install", async () => {
  const game = copyOf("paused-patch");
  const options = { ...strict, autoResume: true, ignoreMissing: true, repository: "ex1" };
  expect(await applyPatches([patches], game, options)).toMatchObject({ resumed: true });
  expect(describeGame(game)).toEqual(expected);
});

test.each(["stopped-apply", "paused-patch"])("%s is known to be unfinished by the other command", async (name) => {
  const game = copyOf(name);
  const older = await buildPlan([`${patches}/${plan.patches[0].name}`], { repository: "ex1" });
  if (name === "stopped-apply") {
    expect(await new IndexApplier(source, game).execute(older)).toMatchObject({ scanned: true });
    expect((await new PlanVerifier(game).verify(older)).isClean).toBe(true);
  }
  await new IndexApplier(source, game).execute(plan, { autoResume: true });
  expect(describeGame(game)).toEqual(expected);
});

test("a journal is believed, though the version file is gone", async () => {
  const game = copyOf("journal", fixture("journal-v1"));
  expect(await new IndexApplier(source, game).execute(plan, strict)).toMatchObject({
    from: "2025.01.01.0000.0000",
    scanned: false,
  });
  expect(describeGame(game)).toEqual(expected);
});
