import { readPlanFile } from "@zipatch/patch-source";
import fc from "fast-check";
import { expect, test } from "vitest";
import { chains, check } from "../support/arbitraries.ts";
import { addData, datPath, makeChain, noise } from "../support/chains.ts";

test("any range of a file that the plan holds whole can be read with no install", () =>
  check(150, chains(), fc.nat(4000), fc.nat(4000), async (chain, offset, length) => {
    const plan = await chain.plan();
    for (const [name, content] of chain.after()) {
      const target = plan.targets.find(({ path }) => path.toLowerCase() === name.toLowerCase());
      if (target?.emptiedBy === undefined) continue;
      expect(content.equals(await readPlanFile(plan, name, chain.source()))).toBe(true);
      expect(
        content
          .subarray(offset, offset + length)
          .equals(await readPlanFile(plan, name, chain.source(), { offset, length })),
      ).toBe(true);
    }
  }));

test("a file that the plan lacks, or only changes, cannot be read", async () => {
  const chain = makeChain([[addData(0, noise(128))]]);
  await expect(readPlanFile(await chain.plan(), datPath(), chain.source())).rejects.toThrow(
    "does not hold this file whole",
  );
  await expect(readPlanFile(await chain.plan(), "other", chain.source())).rejects.toThrow("no such file");
});
