import fs from "node:fs";
import path from "node:path";
import { decodePlan, encodePlan } from "@zipatch/format";
import { applyPatches, IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { buildPlan, createPatch, PlanBuilder } from "@zipatch/plan-builder";
import { describe, expect, test } from "vitest";
import { addFile, EX1, header, makeChain } from "../support/chains.ts";
import { tempFolder, writeTree } from "../support/folders.ts";
import { installAt, versionIn } from "../support/installs.ts";

const DATE = "2024.05.31.0000.0000";
const DELTA = "2024.10.25.0000.0001";
const NAMES = [`H${DATE}a`, `H${DATE}b`, `H${DATE}c`, `D${DELTA}`];
const chain = makeChain(
  NAMES.map((name) => [header(EX1), addFile(`${name}.bin`, name)]),
  { nameOf: (index) => `${NAMES[index]}.patch` },
);
const stored = async (...args) => decodePlan(encodePlan(await chain.plan(...args)));
const preview = (install, plan, options) => new IndexApplier(chain.source(), install).dryRun(plan, options);
const LAST_PART = [DATE, `H${DATE}c`, `${DATE}c`];

test.each([[`H${DATE}b`, 2], [`${DATE}b`, 2], ...LAST_PART.map((version) => [version, 3])])(
  "%s has %d patches, in a version file and as `from`",
  async (version, count) => {
    const plan = await stored();
    const lacking = NAMES.slice(count).map((name) => ({ patch: `${name}.patch` }));
    expect((await preview(installAt(chain, count, version), plan)).fetches).toMatchObject(lacking);
    expect((await preview(installAt(chain, count, "?"), plan, { from: version })).fetches).toMatchObject(lacking);
    const { patches } = await applyPatches(chain.patches, installAt(chain, count, "?"), { from: version });
    expect(patches).toEqual(lacking.map(({ patch }) => patch));
  },
);

test.each(LAST_PART)("a plan with the base %s takes each spelling of it, and no earlier part", async (baseVersion) => {
  const plan = decodePlan(encodePlan(await buildPlan([chain.onDisk().folder], { baseVersion })));
  for (const version of LAST_PART) {
    expect((await preview(installAt(chain, 3, version), plan)).writes).toMatchObject([{ path: `D${DELTA}.bin` }]);
  }
  await expect(preview(installAt(chain, 2, `H${DATE}b`), plan)).rejects.toMatchObject({ code: "UnknownVersion" });
});

test("patch writes each part's name, and the bare date where a later patch says that it is the last", async () => {
  const install = new MemoryInstall();
  const seen = [];
  const onChunkApplied = ({ index }) => index === 0 && seen.push(versionIn(install));
  await applyPatches(chain.patches, install, { observer: { onChunkApplied } });
  expect([...seen, versionIn(install)]).toEqual([undefined, `H${DATE}a`, `H${DATE}b`, DATE, DELTA]);
});

describe("a plan that ends in a history", () => {
  const apply = async (install, plan) => (await new IndexApplier(chain.source(), install).execute(plan)).version;

  test("writes the part's name, and leaves a bare date alone", async () => {
    const plan = await stored({}, 0, 3);
    expect(await apply(new MemoryInstall(), plan)).toBe(`H${DATE}c`);
    const install = installAt(chain, 3, DATE);
    expect([await apply(install, plan), versionIn(install)]).toEqual([DATE, DATE]);
  });

  test("writes the version that its list gave, to the file of the list's repository", async () => {
    const builder = new PlanBuilder();
    const versions = [`H${DATE}a`, `H${DATE}b`, DATE];
    await builder.addPatches(
      versions.map((version, index) => ({ ...chain.patches[index], version, repository: "ex2" })),
    );
    const install = new MemoryInstall();
    await apply(install, decodePlan(encodePlan(await builder.finish())));
    expect(versionIn(install, "sqpack/ex2/ex2.ver")).toBe(DATE);
  });
});

test("a browser's second copy among the patches is refused, in a folder or by a wildcard", async () => {
  const { folder, files } = chain.onDisk();
  const copy = files[3].replace(".patch", " (1).patch");
  fs.copyFileSync(files[3], copy);
  const refusal = { code: "InvalidField", message: expect.stringContaining("(1).patch") };
  for (const inputs of [[folder], [copy, ...files].sort()]) {
    await expect(applyPatches(inputs, new MemoryInstall())).rejects.toMatchObject(refusal);
    await expect(buildPlan(inputs)).rejects.toMatchObject(refusal);
  }
});

test("create leaves version files out", async () => {
  const names = ["ffxivgame.ver", "sqpack/ex3/ex3.bck", "own.txt", "data.bin"];
  const [old, next] = ["1", "2"].map((text) =>
    writeTree(tempFolder(), Object.fromEntries(names.map((name) => [name, text]))),
  );
  const patch = path.join(tempFolder(), "2.patch");
  expect(await createPatch(old, next, patch, { versionFile: "own.txt" })).toMatchObject({
    filesChanged: 1,
    filesDeleted: 0,
  });
  expect((await buildPlan([patch])).targets).toMatchObject([{ path: "data.bin" }]);
});
