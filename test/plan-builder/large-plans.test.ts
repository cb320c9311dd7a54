import { createPlan, decodePlan, encodePlan, summarizePlan } from "@zipatch/format";
import { decodePlanInSteps, packPlanInSteps, summarizePlanInSteps } from "@zipatch/format/internal";
import { PlanBuilder } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { addFile, makeChain } from "../support/chains.ts";

const COUNT = 300_000;

function scatteredPlan() {
  const regions = Array.from({ length: COUNT }, (_, index) => {
    const source = { kind: "raw", offset: 128 * ((index * 2_654_437) % COUNT) };
    return { offset: 128 * index, length: 128, patch: 0, source, crc32: index };
  });
  return createPlan({ patches: [{ name: "a.patch", length: 128 * COUNT }], targets: [{ path: "file", regions }] });
}

test("a plan of many slices comes back from its file as it was", () => {
  const plan = scatteredPlan();
  const decoded = decodePlan(encodePlan(plan));
  for (const index of [0, 32_767, 32_768, COUNT - 1]) {
    expect(decoded.targets[0].regions.at(index)).toEqual(plan.targets[0].regions.at(index));
  }
  expect(summarizePlan(decoded).survivingBytes).toBe(128 * COUNT);
});

test("packing, decoding and summarizing can each be paused at least every 40,000 regions", () => {
  const plan = scatteredPlan();
  for (const start of [
    () => packPlanInSteps(plan),
    () => decodePlanInSteps(encodePlan(plan)),
    () => summarizePlanInSteps(plan),
  ]) {
    expect([...start()].length).toBeGreaterThan(COUNT / 40_000);
  }
});

test("a patch that failed leaves its name and its repository free", async () => {
  const ofRepository = (repositoryId) => {
    const header = { type: "fileHeader", version: 3, patchType: "DIFF", fileCount: 0, repositoryId };
    return makeChain([[header, addFile("a", "x")]]).patches[0].bytes;
  };
  const builder = new PlanBuilder();
  const mixed = [
    { name: "1.patch", bytes: ofRepository(1) },
    { name: "2.patch", bytes: ofRepository(2) },
  ];
  await expect(builder.addPatches(mixed)).rejects.toThrow("different repositories");
  await builder.addPatch({ name: "1.patch", bytes: ofRepository(2) });
  await expect(builder.addPatch({ name: "1.PATCH", bytes: ofRepository(2) })).rejects.toMatchObject({
    code: "DuplicatePatch",
  });
  await expect(builder.addPatch({ name: "3.patch", bytes: ofRepository(1) })).rejects.toThrow("different repositories");
  expect((await builder.finish()).patches).toMatchObject([{ name: "1.patch", repositoryId: 2 }]);
});
