import path from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { start } from "../support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder } from "../support/folders.ts";
import { serve } from "../support/server.ts";
import { largeChain } from "../support/smoke.ts";

const ENTRIES = {
  Updater: "zipatch-toolkit",
  IndexApplier: "zipatch-toolkit/index-applier",
  HttpPatchSource: "zipatch-toolkit/patch-source",
  buildPlan: "zipatch-toolkit/plan-builder",
};

const LAUNCHER = `
let threads = 0;
process.on("worker", () => threads++);
const [patches, url, game] = process.argv.slice(2);
const options = { onWarning: console.error, only: ["**"] };
buildPlan([patches], options)
  .then((plan) => new IndexApplier(new HttpPatchSource(url, plan.patches), game).execute(plan, options))
  .then(() => console.log(typeof Updater, threads > 0));
`;

const importing = (name, entry) => `import { ${name} } from "${entry}";`;
const requiring = (name, entry) => `const { ${name} } = require("${entry}");`;

test.each([
  ["esm", "launcher.mjs", importing],
  ["cjs", "launcher.cjs", importing],
  ["cjs", "launcher.cjs", requiring],
])("a plain %s bundle, with nothing beside it, has threads and HTTP", async (format, name, take) => {
  const contents =
    Object.entries(ENTRIES)
      .map((entry) => take(...entry))
      .join("\n") + LAUNCHER;
  const outfile = path.join(tempFolder(), name);
  const settings = { bundle: true, platform: "node", format, outfile, tsconfigRaw: {} };
  expect(buildSync({ stdin: { contents, resolveDir: ROOT }, ...settings }).warnings).toEqual([]);
  const { folder, game } = largeChain.onDisk();
  const { url } = await serve(largeChain.patches);
  const result = await start(process.execPath, [outfile, folder, url, game]).ended;
  expect(result).toMatchObject({ status: 0, stdout: "function true\n", stderr: "" });
  expect(describeGame(game)).toEqual(describeTree(largeChain.after()));
});
