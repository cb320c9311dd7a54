import { ancestorsOf, compareText, pathKey, STATE_FOLDER } from "@zipatch/common";
import type { TreeNode } from "../install/install-tree.ts";
import type { Workspace } from "../install/workspace.ts";

/** The files of a tree that `isWanted` and that are none of the `known`. */
export async function findStrays(
  known: readonly string[],
  { initialTree: tree, run }: Workspace,
  isWanted: (path: string) => boolean,
): Promise<string[]> {
  const files = new Set(known.map(pathKey));
  const folders = new Set([...files].flatMap((key) => [...ancestorsOf(key)]));
  const strays: string[] = [];
  const pending: TreeNode[] = [tree.root];
  for (let folder = pending.pop(); folder; folder = pending.pop()) {
    await run.yieldIfDue();
    const entries = await tree.entriesOf(folder).catch((error: Error) => void run.warn(error.message));
    for (const node of entries ?? []) {
      const key = pathKey(node.path);
      if (node.name === STATE_FOLDER) continue;
      // Follow a link only if the plan has files below it. A loop of links then cannot trap this.
      if (node.kind === "folder" && (!node.link || folders.has(key))) pending.push(node);
      else if (!files.has(key) && isWanted(node.path)) strays.push(node.path);
    }
  }
  return strays.sort(compareText);
}
