import { invalidField } from "@zipatch/common";
import { platformOfArchive } from "@zipatch/format/internal";
import type { InstallTree } from "../install/install-tree.ts";

function platformsOf(paths: Iterable<string>): Set<string> {
  const platforms = new Set<string>();
  for (const path of paths) platforms.add(platformOfArchive(path) ?? "");
  platforms.delete("");
  return platforms;
}

async function archivesIn(tree: InstallTree): Promise<string[]> {
  const sqpack = await tree.find("sqpack");
  const paths: string[] = [];
  for (const folder of sqpack?.kind === "folder" ? await tree.entriesOf(sqpack) : []) {
    if (folder.kind === "folder") paths.push(...(await tree.entriesOf(folder)).map(({ path }) => path));
  }
  return paths;
}

/** Another platform's archives have other names, so a run would write beside the install's and call it updated. */
export async function refuseOtherPlatform(tree: InstallTree, written: Iterable<string>): Promise<void> {
  const wanted = [...platformsOf(written)];
  if (wanted.length === 0) return;
  const installed = platformsOf(await archivesIn(tree));
  if (installed.size === 0 || wanted.some((platform) => installed.has(platform))) return;
  const problem = `the patches are for ${wanted.join(" and ")}, and the install's archives for ${[...installed].join(" and ")}.`;
  throw invalidField("platform", `${problem} Use those of the install's platform.`);
}
