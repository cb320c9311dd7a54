import { createPlan } from "@zipatch/format";
import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { sampleChain } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";

const chain = sampleChain();
const plan = await chain.plan();
const noReads = { read: () => expect.fail("The source was asked.") };
const systemError = (code) => Object.assign(new Error(code), { code });

describe("nothing is lost", () => {
  test.each([
    [
      "to a source that does not answer",
      { read: () => Promise.reject(new Error("offline")) },
      plan,
      undefined,
      { code: "Io", message: expect.stringContaining("offline") },
    ],
    [
      "to a disk without room",
      noReads,
      plan,
      5000,
      { code: "InsufficientSpace", needed: expect.any(Number), available: 4997 },
    ],
    [
      "to a region without a source",
      noReads,
      createPlan({
        ...plan,
        targets: [{ path: "x", regions: [{ offset: 5, length: 9, patch: 0, source: { kind: "unavailable" } }] }],
      }),
      undefined,
      { code: "IndexSourceUnavailable", targetOffset: 5, length: 9 },
    ],
  ])("%s", async (_, source, itsPlan, capacity, error) => {
    const install = new MemoryInstall([["sqpack/ex1/old.dat", Buffer.from("old")]], { capacity });
    const before = describeTree(install);
    await expect(new IndexApplier(source, install).execute(itsPlan)).rejects.toMatchObject(error);
    expect(describeTree(install)).toEqual(before);
  });

  test("and what the fsOps free counts as room", async () => {
    const install = new MemoryInstall([["sqpack/ex1/old.dat", Buffer.alloc(900_000)]], { capacity: 1_000_000 });
    await new IndexApplier(chain.source(), install).execute(plan);
    expect(describeGame(install)).toEqual(describeTree(chain.after()));
  });
});

test.each([
  ["EBUSY", 3, true],
  ["EPERM", 3, true],
  ["EBUSY", 99, false],
  ["ENOSPC", 1, false],
  ["EACCES", 1, false],
])("%s %d times: passes by itself is %s, and the next run ends right", async (code, times, passes) => {
  const install = new MemoryInstall();
  const open = install.open.bind(install);
  let left = times;
  install.open = (name, mode) =>
    name === "readme.txt" && left-- > 0 ? Promise.reject(systemError(code)) : open(name, mode);
  const run = () => new IndexApplier(chain.source(), install).execute(plan, { autoResume: true });
  if (!passes) await expect(run()).rejects.toMatchObject({ code: "Io", path: "readme.txt", cause: { code } });
  if (!passes) left = 0;
  expect(await run()).toMatchObject({ resumed: !passes });
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});
