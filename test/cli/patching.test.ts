import fs from "node:fs";
import { expect, test } from "vitest";
import { addFile, makeChain, noise } from "../support/chains.ts";
import { fails, ok } from "../support/cli.ts";
import { describeTree } from "../support/folders.ts";

test("patch --strict minds what is absent, each time", async () => {
  const { folder, game } = makeChain([[addFile("a", "x"), { type: "deleteFile", path: "absent" }]]).onDisk();
  for (const _ of [1, 2]) {
    expect(await fails(4, "Io", "patch", folder, "--dir", game, "--strict")).toMatchObject({ path: "absent" });
  }
  await ok("patch", folder, "--dir", game);
});

test("patch goes on from a faulty patch once it is replaced", async () => {
  const odd = makeChain([
    [addFile("a", "file")],
    [{ type: "deleteFile", path: "a" }, addFile("a/b", "x")],
    [addFile("c", noise(999))],
  ]);
  const { folder, files, game } = odd.onDisk();
  fs.truncateSync(files[2], 500);
  await fails(3, "TruncatedPatch", "patch", folder, "--dir", game);
  fs.writeFileSync(files[2], odd.patches[2].bytes);
  expect(await ok("patch", folder, "--dir", game)).toMatchObject({ resumed: true });
  expect(describeTree(game)).toEqual(describeTree(odd.after()));
});
