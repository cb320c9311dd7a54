import fs from "node:fs";
import { expect, test } from "vitest";
import { datPath, versionOf } from "../support/chains.ts";
import { fails, ok, zipatch } from "../support/cli.ts";
import { chain, planned } from "./setup.ts";

test("inspect shows a patch's chunks, and a plan's savings", async () => {
  const { plan, files } = await planned();
  expect((await ok("inspect", files[0])).chunks.map(({ type }) => type).slice(0, 3)).toEqual([
    "fileHeader",
    "removeAll",
    "addFile",
  ]);
  const { patches, targets, patchBytes, survivingBytes, bytesSaved } = await ok("inspect", plan);
  expect([patches.length, targets.length, patchBytes]).toEqual([
    3,
    3,
    files.reduce((sum, file) => sum + fs.statSync(file).size, 0),
  ]);
  expect([bytesSaved > 0, survivingBytes + bytesSaved]).toEqual([true, patchBytes]);
});

test("cat streams a file, and says when it cannot", async () => {
  const { plan, folder } = await planned();
  expect(
    (await zipatch("cat", plan, datPath().toUpperCase(), "--source", folder)).bytes.equals(
      chain.after().get(datPath()),
    ),
  ).toBe(true);
  const delta = await planned(chain, "--base", versionOf(0));
  expect((await fails(3, "InvalidField", "cat", delta.plan, datPath(), "--source", folder)).message).toContain("whole");
});
