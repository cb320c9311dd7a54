import { IndexApplier, MemoryInstall, PlanVerifier } from "@zipatch/index-applier";
import { describe, expect, test } from "vitest";
import { addData, addFile, datPath, EX1, header, makeChain, noise, sampleChain, versionOf } from "../support/chains.ts";
import { savedForms } from "../support/text-forms.ts";

const VERSION_FILE = "sqpack/ex1/ex1.ver";
const chain = sampleChain();
const plan = await chain.plan();
const at = (count, version = versionOf(count - 1)) =>
  new MemoryInstall([...chain.after(count), [VERSION_FILE, Buffer.from(version)]]);
const noReads = { read: () => expect.fail("The source was asked.") };

describe("the starting version", () => {
  test("reads the same however its file was saved", async () => {
    for (const form of savedForms(versionOf(1))) {
      const install = at(2, form);
      expect(await new IndexApplier(chain.source(), install).execute(plan)).toMatchObject({
        from: versionOf(1),
        version: versionOf(2),
      });
      expect(["ver", "bck"].map((end) => String(Buffer.from(install.snapshot().get(`sqpack/ex1/ex1.${end}`))))).toEqual(
        [versionOf(2), versionOf(2)],
      );
    }
  });

  const midChain = () => chain.plan({ baseVersion: versionOf(0) }, 1);
  const deltasOnly = () => chain.plan({}, 1);
  test.each([
    ["the last", () => plan, versionOf(2), versionOf(2)],
    ["an older one, before a history patch", () => plan, "2019.01.01.0000.0000", "none"],
    ["the one for nothing installed", deltasOnly, "2012.01.01.0000.0000", "none"],
    ["the base", midChain, versionOf(0), versionOf(0)],
    ["one after the base", midChain, versionOf(1), versionOf(1)],
    ["an older one, before a delta", deltasOnly, "2019.01.01.0000.0000"],
    ["one before the base", midChain, "2019.01.01.0000.0000"],
    ["none, with a base", midChain, undefined],
    ["one in between", () => plan, "2025.01.02.0000.0001"],
    ["an empty file", () => plan, ""],
    ["a garbled file", () => plan, "\0\0\0\0"],
  ])("%s", async (_, itsPlan, version, from = undefined) => {
    const install = version === undefined ? new MemoryInstall() : at(1, version);
    const preview = new IndexApplier(noReads, install).dryRun(await itsPlan());
    if (from) expect(await preview).toMatchObject({ from });
    else {
      await expect(preview).rejects.toMatchObject({
        code: "UnknownVersion",
        message: expect.stringMatching(/repair.*--from/),
      });
    }
  });

  test("outlives a RemoveAll, and a run for another repository in between", async () => {
    const swept = makeChain([
      [header(EX1), addFile("kept", "1")],
      [header(EX1), { type: "removeAll", expansion: 1 }, addFile("new", noise(100))],
    ]);
    const install = new MemoryInstall([
      ["kept", Buffer.from("1")],
      [VERSION_FILE, Buffer.from(versionOf(0))],
    ]);
    const controller = new AbortController();
    const applier = new IndexApplier(swept.source(), install);
    const itsPlan = await swept.plan();
    await expect(
      applier.execute(itsPlan, { signal: controller.signal, onProgress: () => controller.abort() }),
    ).rejects.toMatchObject({ code: "Cancelled" });
    expect(install.snapshot().has(VERSION_FILE)).toBe(false);
    await applier.execute(await swept.plan({ repository: "game" }, 0, 1));
    expect(await applier.execute(itsPlan)).toMatchObject({ from: versionOf(0), filesWritten: 1 });
  });

  test("is not taken from a version file that the chain itself writes", async () => {
    const odd = makeChain([[header(EX1), addFile(VERSION_FILE, "from the patch"), addData(0, noise(128))]]);
    const install = new MemoryInstall();
    const itsPlan = await odd.plan();
    await new IndexApplier(odd.source(), install).execute(itsPlan);
    expect(String(Buffer.from(install.snapshot().get(VERSION_FILE)))).toBe(versionOf(0));
    expect((await new PlanVerifier(install).verify(itsPlan)).isClean).toBe(true);
  });
});

test("globs limit writes and deletes, and leave the version file alone", async () => {
  const old = Buffer.from("old");
  const install = new MemoryInstall([
    ["sqpack/ex1/stale.dat", old],
    ["movie/ex1/stale.bk2", old],
    ["doomed.bin", old],
    [VERSION_FILE, Buffer.from("2019.01.01.0000.0000")],
  ]);
  const result = await new IndexApplier(chain.source(), install).execute(plan, { only: ["SQPACK\\ex1"] });
  const files = [...install.snapshot()].filter(([, bytes]) => bytes).map(([name]) => name);
  expect(files.sort()).toEqual([
    expect.stringMatching(/^\.zipatch\/journal/),
    "doomed.bin",
    "movie/ex1/stale.bk2",
    datPath(),
    VERSION_FILE,
  ]);
  expect([result.version, String(Buffer.from(install.snapshot().get(VERSION_FILE)))]).toEqual([
    undefined,
    "2019.01.01.0000.0000",
  ]);
});
