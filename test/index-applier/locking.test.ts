import fs from "node:fs";
import path from "node:path";
import { IndexApplier } from "@zipatch/index-applier";
import { expect, test } from "vitest";
import { sampleChain } from "../support/chains.ts";
import { until } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";

const chain = sampleChain();
const plan = await chain.plan();

test("a second run is locked out, and the first is not disturbed", async () => {
  const game = tempFolder();
  const runs = await Promise.allSettled(
    [0, 1].map(async (index) => {
      if (index === 1) await until(() => fs.existsSync(path.join(game, ".zipatch")));
      const read = (...args) =>
        new Promise((resolve) => setTimeout(resolve, 150)).then(() => chain.source().read(...args));
      return new IndexApplier({ read }, game).execute(plan);
    }),
  );
  expect(runs).toMatchObject([{ status: "fulfilled" }, { reason: { code: "InstallLocked", pid: process.pid } }]);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});

test("a lock from before a reboot is taken over, though its process id is in use", async () => {
  const game = writeTree(tempFolder(), { [`.zipatch/lock-${process.pid}-1000000-abc`]: "" });
  await new IndexApplier(chain.source(), game).execute(plan);
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});
