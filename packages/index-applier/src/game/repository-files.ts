import { pathKey, STATE_FOLDER } from "@zipatch/common";
import { isExpansion, isRetailVersionFile, repositoryOfPath } from "@zipatch/format/internal";
import type { TreeNode } from "../install/install-tree.ts";
import type { Workspace } from "../install/workspace.ts";

/** Guesses from its path whether a file belongs to a repository, for a run that has no plan to ask. */
function isOf(repository: string, path: string): boolean {
  const owner = repositoryOfPath(path);
  return owner !== undefined && isExpansion(owner) ? owner === repository : !isExpansion(repository);
}

/** Gives the size of each of a retail repository's files, without its version files. `alsoOwns` includes more files. */
export async function listRepositoryFiles(
  repository: string,
  { initialTree, install, run }: Workspace,
  alsoOwns: (key: string) => boolean = () => false,
): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  const pending: TreeNode[] = [initialTree.root];
  for (let folder = pending.pop(); folder; folder = pending.pop()) {
    for (const node of await initialTree.entriesOf(folder)) {
      await run.yieldIfDue();
      const { path, kind, link } = node;
      // Follow a link only where an expansion may have been moved to another disk. A loop of links then cannot trap
      // this.
      const isEntered = path !== STATE_FOLDER && (!link || /^(sqpack|movie)(\/[^/]+)?$/i.test(path));
      if (kind === "folder" && isEntered) pending.push(node);
      const isOwn = isOf(repository, path) || alsoOwns(pathKey(path));
      if (kind === "file" && isOwn && !isRetailVersionFile(path)) sizes.set(path, await install.sizeOf(path));
    }
  }
  return sizes;
}
