// A retail patch does not say what it follows, so a mirror that has missed one cannot tell. A real install can: the
// release must give its files.

import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { invalidField, joinPath, pathKey, type Run, STATE_FOLDER, withIo } from "@zipatch/common";
import { folderOfRepository, isExpansion, repositoryOfPath, VersionChain } from "@zipatch/format/internal";
import { isFolder } from "@zipatch/patch-source/internal";
import { findDifferences, treeOfPlan } from "../folder/compare-folder.ts";
import type { Candidate } from "./candidate.ts";
import { listNames } from "./publishing.ts";

/** Files that only a patch can have put there, so that a release without them lacks that patch. */
const GAME_DATA = /^(sqpack\/[^/]+\/[^/]+\.(dat\d*|index\d*)|movie\/[^/]+\/[^/]+\.bk2)$/i;

/** By the key of its path, each file of an install. Links are followed only to files, so a loop of links ends. */
async function listInstall(
  root: string,
  folder = "",
  files = new Map<string, { path: string; size: number }>(),
): Promise<typeof files> {
  const entries = await withIo("list", join(root, folder), () => readdir(join(root, folder), { withFileTypes: true }));
  for (const entry of entries.filter(({ name }) => name !== STATE_FOLDER)) {
    const path = joinPath(folder, entry.name);
    const stats = await stat(join(root, path)).catch(() => undefined);
    const isMovedData = entry.isSymbolicLink() && /^(sqpack|movie)(\/[^/]+)?$/i.test(path);
    if (stats?.isDirectory() && (entry.isDirectory() || isMovedData)) await listInstall(root, path, files);
    else if (stats?.isFile()) files.set(pathKey(path), { path, size: stats.size });
  }
  return files;
}

/** Throws unless the install at `root` has the files that a chain gives. A repository that is not `isNew` may be absent. */
export async function expectInstall(root: string, candidate: Candidate, isNew: boolean, run: Run): Promise<void> {
  const { name } = candidate;
  const plan = await candidate.plan();
  const folder = join(root, folderOfRepository(name));
  if (!(await isFolder(root))) throw invalidField("expect", `${root} is not a folder.`);
  const installed = existsSync(folder) ? await listInstall(folder) : new Map();
  const targets = [...treeOfPlan(plan).targets.values()];
  if (!isNew && !targets.some(({ path }) => installed.has(pathKey(path))))
    return run.warn(`${name} is not installed in ${root}, so it is not compared.`);
  const present = targets.flatMap((target) => {
    const file = installed.get(pathKey(target.path));
    return file?.size === target.regions.end ? { target, size: file.size, location: join(folder, file.path) } : [];
  });
  const differences = await findDifferences(present, run);
  const right = new Set(present.filter((file) => !differences.has(file)).map(({ target }) => target));
  const known = new Set(targets.map(({ path }) => pathKey(path)));
  const isOwn = (path: string): boolean =>
    (isExpansion(repositoryOfPath(path) ?? "") ? repositoryOfPath(path) : "game") === name;
  const lacking = [...installed].flatMap(([key, { path }]) =>
    !known.has(key) && GAME_DATA.test(path) && isOwn(path) ? path : [],
  );
  const wrong = [...targets.filter((target) => !right.has(target)).map(({ path }) => path), ...lacking];
  if (wrong.length === 0) return;
  const problem = `the release does not give ${listNames(wrong)} as the install in ${root} has them.`;
  const causes = `A patch is missing from the inputs, or the install is damaged or not at ${new VersionChain(plan).latest}.`;
  throw invalidField(name, `${problem} ${causes}`);
}
