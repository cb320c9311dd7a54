import { decodePlan, encodePlan, summarizePlan } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { FilePatchSource, HttpPatchSource, loadPlan, MirrorPatchSource, readPlanFile } from "@zipatch/patch-source";
import { buildPlan, savePlan } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { expect, test, vi } from "vitest";
import { addFile, makeChain } from "../support/chains.ts";

const chain = makeChain([[addFile("a.txt", "content")]]);
const plan = await chain.plan();
const bytes = encodePlan(plan);
const install = new MemoryInstall();
const applier = new IndexApplier(chain.source(), install);

test.each([
  ["plan", "is bytes", () => applier.execute(bytes)],
  ["plan", "is a promise", () => applier.repair(Promise.resolve(plan))],
  ["plan", "is text", () => new PlanVerifier(install).verify("a.plan")],
  ["plan", "is missing", () => summarizePlan()],
  ["only", "is text", () => applier.execute(plan, { only: "*.txt" })],
  ["signal", "is another object", () => applier.dryRun(plan, { signal: new AbortController() })],
  ["onProgress", "is a boolean", () => applier.execute(plan, { onProgress: true })],
  ["sync", "is text", () => applier.execute(plan, { sync: "false" })],
  ["source", "is text", () => new IndexApplier("patches", install)],
  ["install", "is missing", () => new IndexApplier(chain.source())],
  ["patches", "is another object", () => new FilePatchSource("patches", plan)],
  ["patches", "is text", () => applyPatches("a.patch", install)],
  ["patch", "is bytes", () => applyPatches([bytes], install)],
  ["patch", "is a number", () => buildPlan([1])],
  ["bytes", "is text", () => decodePlan("a.plan")],
  ["location", "is bytes", () => loadPlan(bytes)],
  ["path", "is missing", () => savePlan(plan)],
  ["source", "is missing", () => readPlanFile(plan, "a.txt")],
  ["rateLimit", "is a number", () => new Updater({ from: "list", dir: ".", http: { rateLimit: 5 } })],
  ["repositories", "is text", () => new Updater({ from: "list", dir: ".", repositories: "ex1" })],
  ["only", "is text", () => new Updater({ from: "list", dir: "." }).update({ only: "*" })],
])("the error names %s when it %s", async (context, words, call) => {
  await expect(async () => call()).rejects.toMatchObject({
    code: "InvalidField",
    context,
    message: expect.stringContaining(words),
  });
  expect(install.snapshot().size).toBe(0);
});

test("a fault in code is neither retried, nor passed to a mirror, nor blamed on the network", async () => {
  const fetch = vi.fn(async (url) => url.noSuchMethod());
  const source = new MirrorPatchSource([
    new HttpPatchSource("http://cdn.test", plan.patches, { fetch }),
    chain.source(),
  ]);
  await expect(new IndexApplier(source, new MemoryInstall()).execute(plan)).rejects.toBeInstanceOf(TypeError);
  expect(fetch).toHaveBeenCalledOnce();
});
