import { applyPatches, decodeCheckpoint, IndexApplier } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { chains, check } from "../support/arbitraries.ts";
import { sampleChain } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import { PowerCutInstall } from "../support/power-cut.ts";
import { copyOf, noWarning, record } from "./checkpoint-setup.ts";

describe("resuming from every checkpoint", () => {
  const cuts = [
    ["as it was", { capture: copyOf }],
    ["after a power cut", { policy: "fsync", capture: (install) => install.afterPowerCut() }],
  ];

  test.each(cuts)("of a plan, on the install %s", (_, how) =>
    check(60, chains(), async (chain) => {
      const plan = await chain.plan();
      const live = new PowerCutInstall(chain.base);
      const run = (sink) => new IndexApplier(chain.source(), live).execute(plan, { sink });
      for (const { checkpoint, install } of await record(live, run, { ...how, regionsPerCheckpoint: 2 })) {
        const result = await new IndexApplier(chain.source(), install).resume(plan, checkpoint, noWarning);
        expect(result.resumed).toBe(true);
        expect(describeTree(install)).toEqual(describeTree(chain.after()));
      }
      expect(describeTree(live.afterPowerCut())).toEqual(describeTree(chain.after()));
    }),
  );

  test.each(cuts)("of patches one by one, on the install %s", (_, how) =>
    check(25, chains(), async (chain) => {
      const live = new PowerCutInstall(chain.base);
      const run = (sink) => applyPatches(chain.patches, live, { sink, ignoreMissing: true });
      for (const { checkpoint, install } of await record(live, run, how)) {
        const streams = chain.patches.map(({ name, bytes }) => ({ name, stream: [bytes] }));
        await applyPatches(streams, install, { resumeFrom: checkpoint, ignoreMissing: true, ...noWarning });
        expect(describeTree(install)).toEqual(describeTree(chain.after()));
      }
      expect(describeTree(live.afterPowerCut())).toEqual(describeTree(chain.after()));
    }),
  );
});

test("the power-cut install does drop what is not synced", async () => {
  const chain = sampleChain();
  const live = new PowerCutInstall([]);
  await new IndexApplier(chain.source(), live).execute(await chain.plan(), { sync: false });
  expect(describeGame(live)).toEqual(describeTree(chain.after()));
  expect(describeTree(live.afterPowerCut())).toEqual({});
});

test("no checkpoint that is saved in the install is ahead of the disk, and the version file comes last", async () => {
  const chain = sampleChain(8);
  const live = new PowerCutInstall([]);
  const saves = [];
  const plan = await chain.plan();
  const source = chain.source();
  const replace = live.replace.bind(live);
  live.replace = (name, content, sync) => {
    saves.push({ name, content, install: live.afterPowerCut() });
    return replace(name, content, sync);
  };
  let reads = 0;
  const read = (...args) =>
    new Promise((resolve) => setTimeout(resolve, ++reads === 40 ? 1500 : 0)).then(() => source.read(...args));
  await new IndexApplier({ read }, live).execute(plan, { autoResume: true });
  const checkpoints = saves.filter(({ name }) => name.includes("checkpoint"));
  expect(checkpoints.some(({ content }) => decodeCheckpoint(content).nextRegionIndex > 0)).toBe(true);
  for (const { content, install } of checkpoints) {
    await new IndexApplier(source, install).resume(plan, decodeCheckpoint(content), noWarning);
    expect(describeGame(install)).toEqual(describeTree(chain.after()));
  }
  expect(saves.slice(-2).map(({ name }) => name)).toEqual(["sqpack/ex1/ex1.bck", "sqpack/ex1/ex1.ver"]);
  expect(describeGame(saves.at(-2).install)).toEqual(describeTree(chain.after()));
});
