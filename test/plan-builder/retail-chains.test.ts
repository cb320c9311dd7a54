import { execFileSync } from "node:child_process";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { hasShared, SHARED, tempFolder } from "../support/folders.ts";
import { Studio } from "../support/studio.ts";

/** The retail commands in the first few MiB of each file, with made-up payloads. */
function replay(repository) {
  const args = [
    path.join(SHARED, "tools/retail-replay.mjs"),
    path.join(SHARED, "retail/tables", repository),
    tempFolder(),
  ];
  return execFileSync(process.execPath, [...args, "--cut", "2", "--hollow"], { encoding: "utf8" })
    .trim()
    .split("\n");
}

describe.skipIf(!hasShared)("a retail chain", () => {
  test.each(["boot", "ex1"])("of %s is published patch by patch with no warning", async (repository) => {
    const studio = new Studio();
    for (const patch of replay(repository)) {
      await studio.publish([patch]);
      expect(studio.warnings).toEqual([]);
    }
  });

  test("of boot may be rolled up, as the version server does", async () => {
    const [first, second, third] = replay("boot");
    const studio = new Studio();
    await studio.publish([first, second]);
    expect((await studio.publish([first, third])).repositories).toMatchObject([{ patches: 2 }]);
  });

  test("is refused from any of its deltas on", async () => {
    for (const patch of replay("ex1").slice(1)) await new Studio().refuses([patch], "cannot install from nothing");
  });
});
