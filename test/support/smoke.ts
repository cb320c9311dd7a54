import path from "node:path";
import { expect } from "vitest";
import { datPath, MIB, sampleChain } from "./chains.ts";
import { describeGame, describeTree, flipByte } from "./folders.ts";
import { serve } from "./server.ts";

/** Large enough for threads. */
export const largeChain = sampleChain(12);

/** Takes a command line through its main work, with threads and HTTP. `run` gives a process's status and output. */
export async function smokeTest(run) {
  const { root, folder, plan, game } = largeChain.onDisk();
  const { url } = await serve(largeChain.patches);
  const expected = describeTree(largeChain.after());
  const key = path.join(root, "key");
  const succeeds = async (...args) => {
    const { status, stdout, stderr } = await run([...args, "--json"]);
    expect({ status, warnings: stderr.replace(/^\w+ing .*\n/gm, "") }, stdout).toEqual({ status: 0, warnings: "" });
    return JSON.parse(stdout);
  };
  await succeeds("keygen", "-o", key);
  await succeeds("plan", folder, "-o", plan, "--sign", `${key}.pem`);
  const { bytesWritten } = await succeeds("apply", plan, "--dir", game, "--source", url, "--trust", `${key}.pub.pem`);
  expect(bytesWritten).toBeGreaterThan(8 * MIB);
  expect(describeGame(game)).toEqual(expected);

  flipByte(path.join(game, datPath()), MIB);
  expect(await succeeds("repair", plan, "--dir", game, "--source", folder)).toMatchObject({ filesWritten: 1 });
  expect(describeGame(game)).toEqual(expected);

  const patched = path.join(root, "patched");
  await succeeds("patch", ...largeChain.patches.map(({ name }) => url + name), "--dir", patched);
  expect(describeGame(patched)).toEqual(expected);
}
