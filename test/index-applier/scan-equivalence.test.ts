import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import fc from "fast-check";
import { expect, test } from "vitest";
import { chains, check, trees } from "../support/arbitraries.ts";
import { EX1, noise } from "../support/chains.ts";
import { describeFiles } from "../support/folders.ts";
import { Model } from "../support/model.ts";

const command = (describe, run) => ({ check: () => true, run, toString: () => JSON.stringify(describe) });
const inLowerCase = (tree) => new Map([...tree].map(([name, content]) => [name.toLowerCase(), content]));

const goToVersion = fc.nat(4).map((count) =>
  command({ count }, (state) => {
    state.folder = new Model(state.chain.after(count));
  }),
);

const harmFile = fc
  .tuple(fc.nat(), fc.constantFrom("delete", "cut", "grow", "flip"), fc.nat(3000))
  .map(([which, how, at]) =>
    command({ which, how, at }, ({ folder }) => {
      const files = [...folder.entries].filter(([, { content }]) => content);
      if (files.length === 0) return;
      const [key, file] = files[which % files.length];
      const old = file.content;
      if (how === "delete") folder.entries.delete(key);
      if (how === "cut") file.content = old.subarray(0, at);
      if (how === "grow") file.content = Buffer.concat([old, noise(at)]);
      if (how === "flip") file.content = old.map((byte, index) => (index === at % old.length ? ~byte : byte));
    }),
  );

const useAnyFolder = trees().map((tree) =>
  command([...tree.keys()], (state) => {
    state.folder = new Model(tree);
  }),
);

/** The bytes of the regions that differ, and of files that the chain deletes to spell them another way. */
function bytesThatDiffer(plan, before, after) {
  const had = inLowerCase(before);
  const wanted = inLowerCase(after);
  const deleted = plan.fsOps.filter(({ kind }) => kind === "deleteFile").map(({ path }) => path.toLowerCase());
  let bytes = 0;
  for (const { path, regions } of plan.targets) {
    const key = path.toLowerCase();
    const isRespelled = deleted.includes(key) && !before.has(path);
    for (const { offset, length, source } of regions) {
      const part = (tree) => Buffer.from((tree.get(key) ?? Buffer.alloc(0)).subarray(offset, offset + length));
      const differs = isRespelled || !part(had).equals(part(wanted));
      // Neighbours in a patch are read together, with the framing between them.
      if (differs && "offset" in source) bytes += (source.length ?? length) + 128;
    }
  }
  return bytes;
}

const scan = fc.constant(
  command("scan", async ({ chain, plan, folder }, seen) => {
    const before = folder.tree();
    const scanned = new MemoryInstall(before);
    const applied = new MemoryInstall(before);
    const whole = await new IndexApplier(chain.source(), applied)
      .execute(plan, { from: "none" })
      .catch((error) => error);
    // Something is in the way of the plan itself.
    if (whole.code === "Io") return;
    const { bytesFetched } = await new IndexApplier(chain.source(), scanned).execute(plan);
    expect(describeFiles(inLowerCase(scanned.snapshot()))).toEqual(describeFiles(inLowerCase(applied.snapshot())));
    // One byte is read ahead, to try the source.
    expect(bytesFetched).toBeLessThanOrEqual(bytesThatDiffer(plan, before, applied.snapshot()) + 1);
    if (bytesFetched + 1 < whole.bytesFetched) seen.savings++;
  }),
);

test("law 8: on any folder, a scan gives the files of the whole plan, and fetches only the regions that differ", async () => {
  const seen = { savings: 0 };
  const commands = fc.commands([goToVersion, harmFile, harmFile, useAnyFolder, scan, scan], {
    maxCommands: 10,
    size: "max",
  });
  await check(250, chains(EX1), commands, async (chain, mix) => {
    const model = { chain, plan: await chain.plan(), folder: new Model(chain.after()) };
    await fc.asyncModelRun(() => ({ model, real: seen }), mix);
  });
  expect(seen.savings).toBeGreaterThan(50);
});
