import { createPlan, encodePlan } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { FilePatchSource } from "@zipatch/patch-source";
import { buildPlan } from "@zipatch/plan-builder";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addFile, KIB, MIB, makeChain, sampleChain } from "../support/chains.ts";
import { until } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder } from "../support/folders.ts";

const chain = sampleChain();
const plan = await chain.plan();
const noReads = { read: () => expect.fail("The source was asked.") };

function countThreads() {
  const started = vi.fn();
  process.on("worker", started);
  onTestFinished(() => void process.off("worker", started));
  return started;
}

describe("threads", () => {
  test("a small job starts none", async () => {
    const started = countThreads();
    await new IndexApplier(chain.source(), tempFolder()).execute(await chain.plan());
    expect(started).not.toHaveBeenCalled();
  });

  test("a large one gets them with any source and any install, and the plan does not depend on their number", async () => {
    const large = sampleChain(12);
    const { folder, game } = large.onDisk();
    const source = large.source();
    const plans = [await buildPlan([folder], { jobs: 1 }), await buildPlan([folder], { jobs: 3 }), await large.plan()];
    expect(new Set(plans.map((each) => Buffer.from(encodePlan(each)).toString("hex"))).size).toBe(1);
    const bare = { read: (...args) => source.read(...args) };
    for (const [from, install] of [
      [bare, tempFolder()],
      [bare, new MemoryInstall()],
      [new FilePatchSource(folder, plans[0].patches), game],
    ]) {
      const started = countThreads();
      await new IndexApplier(from, install).execute(plans[0], { jobs: 2, onWarning: (text) => expect.fail(text) });
      expect(started).toHaveBeenCalledTimes(2);
      expect(describeGame(install)).toEqual(describeTree(large.after()));
    }
  });
});

test("at most 32 MiB is fetched beyond a read that does not return, and a stop does not wait for it", async () => {
  const regions = Array.from({ length: 400 }, (_, index) => ({
    offset: index * 256 * KIB,
    length: 256 * KIB,
    patch: 0,
    source: { kind: "raw", offset: index * 256 * KIB },
  }));
  const big = createPlan({ patches: [{ name: "p" }], targets: [{ path: "a", regions }] });
  const controller = new AbortController();
  let asked = 0;
  const read = (_, offset, into) => {
    asked += into.length;
    return offset === 0 ? new Promise(() => {}) : Promise.resolve();
  };
  const running = new IndexApplier({ read }, tempFolder()).execute(big, { signal: controller.signal });
  await until(() => asked > 20 * MIB);
  await new Promise((resolve) => setTimeout(resolve, 1500));
  controller.abort();
  await expect(running).rejects.toMatchObject({ code: "Cancelled" });
  expect(asked).toBeLessThanOrEqual(32 * MIB);
});

test("3,000 files are written and verified with at most 256 open, and no folder is listed for each", async () => {
  const many = makeChain([Array.from({ length: 3000 }, (_, index) => addFile(`d${index % 3}/f${index}`, `${index}`))]);
  const itsPlan = await many.plan();
  for (const run of [
    (install) => new IndexApplier(many.source(), install).execute(itsPlan),
    (install) => applyPatches(many.patches, install),
  ]) {
    const install = new MemoryInstall();
    const count = { now: 0, most: 0 };
    const open = install.open.bind(install);
    const list = vi.spyOn(install, "list");
    install.open = async (...args) => {
      count.most = Math.max(count.most, ++count.now);
      return { ...(await open(...args)), close: async () => void count.now-- };
    };
    await run(install);
    expect((await new PlanVerifier(install).verify(itsPlan)).isClean).toBe(true);
    expect(describeTree(install)).toEqual(describeTree(many.after()));
    expect([count.now, count.most <= 256, list.mock.calls.length < 30]).toEqual([0, true, true]);
  }
});

test("a source may take many ranges at once, and hears of the bad ones", async () => {
  const source = chain.source();
  const reportBad = vi.fn();
  let spoiled = false;
  const readMany = (ranges) =>
    ranges.map(async ({ patch, offset, into }) => {
      await source.read(patch, offset, into);
      if (patch === 1 && !spoiled) spoiled = !!into.fill(1);
    });
  const install = new MemoryInstall();
  expect(await new IndexApplier({ ...noReads, readMany, reportBad }, install).execute(plan)).toMatchObject({
    retries: 1,
  });
  expect(reportBad.mock.calls).toMatchObject([[{ patch: 1 }]]);
  expect(describeGame(install)).toEqual(describeTree(chain.after()));
});
