import { ancestorsOf, compareText, pathKey, type RunOptions, STATE_FOLDER } from "@zipatch/common";
import type { InstallTree, TreeNode } from "../install/install-tree.ts";
import { pace } from "../pace.ts";

/** The files of a tree that `isWanted` and that are none of the `known`. */
export async function findStrays(
  known: readonly string[],
  tree: InstallTree,
  isWanted: (path: string) => boolean,
  options: RunOptions,
): Promise<string[]> {
  const files = new Set(known.map(pathKey));
  const folders = new Set([...files].flatMap((key) => [...ancestorsOf(key)]));
  const strays: string[] = [];
  const pending: TreeNode[] = [tree.root];
  for (let folder = pending.pop(), step = 0; folder; folder = pending.pop()) {
    await pace(step++, options.signal);
    const entries = await tree.entriesOf(folder).catch((error: Error) => void options.onWarning?.(error.message));
    for (const node of entries ?? []) {
      const key = pathKey(node.path);
      if (node.name === STATE_FOLDER) continue;
      // A link is entered only where the plan goes, so a loop of links ends.
      if (node.kind === "folder" && (!node.link || folders.has(key))) pending.push(node);
      else if (!files.has(key) && isWanted(node.path)) strays.push(node.path);
    }
  }
  return strays.sort(compareText);
}
