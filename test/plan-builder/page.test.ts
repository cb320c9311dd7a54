import { renderPlanPage } from "@zipatch/plan-builder";
import { expect, test } from "vitest";
import { makeChain } from "../support/chains.ts";

test("the page of a plan with many files and many stripes stays under 2 MB", async () => {
  const names = Array.from({ length: 1200 }, (_, index) => `${"&".repeat(200)}${index}`);
  const stripes = (first) =>
    names.flatMap((name) =>
      Array.from({ length: 15 }, (_, index) => ({
        type: "addFile",
        path: name,
        offset: first + 2 * index,
        blocks: [{ size: 1, deflated: false, payload: Uint8Array.of(1) }],
      })),
    );
  const page = renderPlanPage(await makeChain([stripes(1), stripes(2)]).plan());
  expect([Buffer.byteLength(page) < 2e6, page.includes("200 smaller files are not shown")]).toEqual([true, true]);
});
