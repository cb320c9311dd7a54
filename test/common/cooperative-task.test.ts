import { numbersBelow, Run, runSync, sortInSteps } from "@zipatch/common";
import { expect, test } from "vitest";
import { noise } from "../support/chains.ts";

test.each([0, 1, 2 ** 15 + 1, 200_001])("%i numbers are sorted as the built-in sort does", (count) => {
  const keys = noise(count, 1);
  const compare = (a, b) => keys[a] - keys[b] || a - b;
  expect(
    Buffer.from(runSync(sortInSteps(numbersBelow(count), compare)).buffer).equals(
      Buffer.from(numbersBelow(count).sort(compare).buffer),
    ),
  ).toBe(true);
});

test("endless work is stopped by a signal that a timer aborts", async () => {
  function* spinning() {
    for (;;) yield;
  }
  await expect(new Run({ signal: AbortSignal.timeout(1) }).complete(spinning())).rejects.toMatchObject({
    code: "Cancelled",
  });
});
