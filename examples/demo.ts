// Makes a small chain, plans it, serves it on loopback, applies it over HTTP and checks the result.
// `npm run demo -- page.html` also keeps the plan's page.
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import prettyBytes from "pretty-bytes";
import { type Chunk, toBlocks, writePatch } from "zipatch-toolkit/format";
import { IndexApplier, PlanVerifier } from "zipatch-toolkit/index-applier";
import { HttpPatchSource } from "zipatch-toolkit/patch-source";
import { buildPlan, renderPlanPage } from "zipatch-toolkit/plan-builder";
import { Dice } from "./made-up-data.ts";
import { serveFolder } from "./range-server.ts";

const DATA = "sqpack/ex1/040100.win32.dat0";
const MOVIE = "movie/ex1/00004.bk2";
const NAMES = ["H2025.01.01", "D2025.02.11", "D2025.03.25", "D2025.05.06", "D2025.06.17"];

const dice = new Dice();
/** What the install must hold, kept up to date as the patches are made. */
const expected = new Map<string, Buffer>();

function replaceFile(path: string, size: number): Chunk {
  const content = dice.gameData(size);
  expected.set(path, content);
  return { type: "addFile", path, offset: 0, blocks: toBlocks(content) };
}

function changeData(): Chunk {
  const [offset, data] = [128 * dice.below(22_000), dice.bytes(128 * (1 + dice.below(1200)))];
  expected.get(DATA)?.set(data, offset);
  return { type: "addData", id: { main: 4, sub: 0x100, file: 0 }, offset, data, zeroLength: 0 };
}

function* chunksOf(index: number): Generator<Chunk> {
  yield { type: "fileHeader", version: 3, patchType: "DIFF", fileCount: 0, repositoryId: 0x6b936f08 };
  if (index === 0) yield replaceFile(DATA, 3_000_000);
  if (index % 3 === 0) yield replaceFile(MOVIE, 800_000);
  for (let count = 0; index > 0 && count < 12; count++) yield changeData();
  yield replaceFile("sqpack/ex1/040100.win32.index", 200_000);
}

const root = await mkdtemp(join(tmpdir(), "zipatch-demo-"));
const [patches, game] = [join(root, "patches"), join(root, "game")];
const server = await serveFolder(patches);
try {
  await mkdir(patches);
  for (const [index, name] of NAMES.entries())
    await writeFile(join(patches, `${name}.0000.0000.patch`), writePatch(chunksOf(index)));

  const plan = await buildPlan([patches]);
  console.log(`Planned ${plan.patches.length} patches, which leave ${plan.targets.length} files.`);
  if (process.argv[2]) await writeFile(process.argv[2], renderPlanPage(plan, "Demo plan"));

  // Node's own fetch, because it asks no proxy for a loopback address.
  const result = await new IndexApplier(new HttpPatchSource(server.url, plan.patches, { fetch }), game).execute(plan);
  console.log(`Applied them from ${server.url} in ${result.requests} requests. The install is at ${result.version}.`);

  for (const [path, content] of expected) {
    if (!content.equals(await readFile(join(game, path)))) throw new Error(`${path} is wrong.`);
  }
  if (!(await new PlanVerifier(game).verify(plan)).isClean) throw new Error("The install does not verify.");
  const [fetched, whole, saved] = [result.bytesFetched, result.patchBytes, result.bytesSaved].map((bytes) =>
    prettyBytes(bytes ?? 0),
  );
  console.log(
    `Every byte is right. Fetched ${fetched} of ${whole}, which saved ${saved} (${result.bytesSaved} bytes).`,
  );
} finally {
  server.close();
  await rm(root, { recursive: true, force: true });
}
