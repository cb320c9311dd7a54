// Each region has a game of its own, under the same file names and often the same versions. Patches of one region
// would ruin an install of another.
import { basename, dirname } from "node:path";
import { invalidField } from "@zipatch/common";
import { type GameRegion, type RepositoryClues, regionOfId } from "@zipatch/format/internal";
import { Workspace } from "../install/workspace.ts";

/**
 * The files by which launchers tell a region, relative to the root. The first that exists wins. Taiwan has no known
 * one.
 */
const MARKS: [path: string, region: GameRegion][] = [
  ["sdo", "Chinese"],
  ["game/sdo", "Chinese"],
  ["boot/FFXIV_Boot.exe", "Korean"],
  ["boot/ffxivboot.exe", "global"],
];

export async function refuseOtherRegion(
  { install, run }: Workspace,
  patches: readonly RepositoryClues[],
  bringsBoot = false,
): Promise<void> {
  const wanted = patches.map(({ repositoryId = 0 }) => regionOfId(repositoryId)).find(Boolean);
  if (wanted === undefined || install.folder === undefined || !/^(boot|game)$/i.test(basename(install.folder))) return;
  const root = dirname(install.folder);
  const { tree } = Workspace.forReading(root, run);
  for (const [path, region] of MARKS) {
    // A root that cannot be listed shows no region.
    if (!(await tree.find(path).catch(() => undefined))) continue;
    if (region === wanted || (region === "global" && bringsBoot)) return;
    const problem = `${root} holds the ${region} game, since it has ${path}, and this release is of the ${wanted} one.`;
    throw invalidField("install folder", `${problem} Give another folder, or a release of that region.`);
  }
}
