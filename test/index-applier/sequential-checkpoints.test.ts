import { applyPatches, MemoryInstall } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { addFile, makeChain, noise } from "../support/chains.ts";
import { describeTree } from "../support/folders.ts";
import { record } from "./checkpoint-setup.ts";

describe("sequential checkpoints", () => {
  const chain = makeChain([[addFile("movie.bk2", noise(50_000))]]);
  const stopsOf = (install = new MemoryInstall()) =>
    record(install, (sink) => applyPatches(chain.patches, install, { sink }));

  test("follow each block and each chunk", async () => {
    const checkpoints = (await stopsOf()).map(({ checkpoint }) => checkpoint);
    expect(checkpoints.map(({ nextChunkIndex, inFlight }) => [nextChunkIndex, inFlight?.blockIndex])).toEqual([
      [0, 1],
      [0, 2],
      [0, 3],
      [0, 4],
      [1, undefined],
      [2, undefined],
    ]);
    const [{ name, bytes }] = chain.patches;
    expect(checkpoints[1]).toMatchObject({
      patchName: name,
      patchSize: bytes.length,
      bytesRead: 12,
      inFlight: { path: "movie.bk2", offset: 0, bytesWritten: 32_000 },
    });
  });

  test("go on in mid-file without emptying it or writing its start again", async () => {
    const { checkpoint, install } = (await stopsOf())[1];
    await (await install.open("movie.bk2", "write")).write(0, Buffer.from("mark"));
    await applyPatches(chain.patches, install, { resumeFrom: checkpoint });
    expect(Buffer.from(install.snapshot().get("movie.bk2"))).toEqual(
      Buffer.concat([Buffer.from("mark"), noise(50_000).subarray(4)]),
    );
  });

  test.each([
    { patchName: "other.patch" },
    { patchSize: 1 },
    { bytesRead: 13 },
    { nextChunkIndex: 9 },
    { inFlight: { path: "../x", offset: 0, blockIndex: 1, bytesWritten: 1 } },
  ])("with %j give a warning and a restart", async (change) => {
    const { checkpoint, install } = (await stopsOf())[1];
    const warnings = [];
    await applyPatches(chain.patches, install, {
      resumeFrom: { ...checkpoint, ...change },
      onWarning: (text) => warnings.push(text),
    });
    expect(warnings).toEqual([expect.stringContaining("Starting over")]);
    expect(describeTree(install)).toEqual(describeTree(chain.after()));
  });
});
