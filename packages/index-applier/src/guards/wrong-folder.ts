import { join } from "node:path";
import { invalidField } from "@zipatch/common";
import { isRetailRepository, type RepositoryOptions, versionFileOf } from "@zipatch/format/internal";
import type { InstallTree } from "../install/install-tree.ts";
import type { Workspace } from "../install/workspace.ts";

const BOOT_MARKS = ["ffxivboot.ver", "ffxivboot.exe"];
const GAME_MARKS = ["ffxivgame.ver", "sqpack"];
export const ROOT_MARKS = [...GAME_MARKS.map((mark) => `game/${mark}`), ...BOOT_MARKS.map((mark) => `boot/${mark}`)];

export async function hasAny(tree: InstallTree, paths: readonly string[]): Promise<boolean> {
  for (const path of paths) if (await tree.find(path)) return true;
  return false;
}

/** If a folder is plainly a part of a game, says which part it is, and gives the relative path to the game's root. */
export async function wayToRoot(tree: InstallTree): Promise<{ level: string; way: string } | undefined> {
  if (await hasAny(tree, ROOT_MARKS)) return { level: "root", way: "." };
  if (await hasAny(tree, GAME_MARKS)) return { level: "game", way: ".." };
  if (await hasAny(tree, BOOT_MARKS)) return { level: "boot", way: ".." };
  const names = (await tree.entriesOf(tree.root)).map(({ name }) => name);
  const expansions = names.filter((name) => /^ex\d+$/i.test(name)).map((name) => `${name}/${name}.ver`);
  const ofBaseGame = await tree.find("ffxiv");
  const baseGameFiles = ofBaseGame?.kind === "folder" ? await tree.entriesOf(ofBaseGame) : [];
  const hasArchives = baseGameFiles.some(({ name }) => /\.(dat\d+|index\d*)$/i.test(name));
  if (hasArchives || (await hasAny(tree, expansions))) return { level: "sqpack", way: "../.." };
  return names.some((name) => /^ex\d+\.ver$/i.test(name)) ? { level: "expansion's", way: "../../.." } : undefined;
}

/** A run on the wrong level of an install would put a second copy of the game there. */
export async function refuseWrongFolder(
  { initialTree, install }: Workspace,
  { repository, versionFile }: RepositoryOptions,
): Promise<void> {
  if (!isRetailRepository(repository) || versionFile !== versionFileOf(repository)) return;
  const rightLevel = repository === "boot" ? "boot" : "game";
  if (await hasAny(initialTree, [versionFile, ...(rightLevel === "boot" ? BOOT_MARKS : ["ffxivgame.ver"])])) return;
  const found = await wayToRoot(initialTree);
  if (!found || found.level === rightLevel) return;
  const rightFolder = join(install.folder ?? "", found.way, rightLevel);
  const problem = `it is the ${found.level} folder of an install, and ${repository} belongs in ${rightFolder}.`;
  throw invalidField("install folder", `${problem} Give that folder, or --from none to install here all the same.`);
}
