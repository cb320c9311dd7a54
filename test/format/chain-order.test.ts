import { inChainOrder } from "@zipatch/format/internal";
import { expect, test } from "vitest";

test("retail names are put in chain order, and others are left alone", () => {
  const order = (names) => inChainOrder(names.map((name) => ({ name }))).map(({ name }) => name);
  const retail = [
    "D2023.12.01.0000.0000",
    "H2024.05.31.0000.0000b",
    "H2024.05.31.0000.0000aa",
    "D2024.05.31.0000.0000",
  ].map((name) => `${name}.patch`);
  expect(order(retail.toSorted())).toEqual(retail);
  expect(order([...retail.toReversed(), "mod.patch"])).toEqual([...retail.toReversed(), "mod.patch"]);
});
