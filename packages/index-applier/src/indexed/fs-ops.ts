import { ancestorsOf, pathKey } from "@zipatch/common";
import { type FsOp, isVersionFileOf, makesFolder, type Plan, type VersionHistory } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";

export const deletesFiles = ({ kind }: FsOp): boolean => kind === "deleteFile" || kind === "removeAll";

/** The `fsOps` that make the folders which the chain leaves behind. */
export function remainingFolders(fsOps: readonly FsOp[]): FsOp[] {
  const folders = new Map<string, FsOp>();
  for (const op of fsOps) {
    if (op.kind === "deleteFolder") folders.delete(pathKey(op.path));
    if (!makesFolder(op)) continue;
    for (const path of [op.path, ...ancestorsOf(op.path)].reverse()) {
      if (!folders.has(pathKey(path))) folders.set(pathKey(path), { kind: "ensureFolder", path, patch: op.patch });
    }
  }
  return [...folders.values()];
}

/**
 * Returns the operations from `firstPatch` on. Earlier deletes come first where a leftover file blocks a new folder, or
 * the reverse.
 */
export function fsOpsAfter({ fsOps, targets }: Plan, firstPatch: number): FsOp[] {
  const later = fsOps.filter(({ patch }) => patch >= firstPatch);
  const newFiles = new Set(targets.filter(({ createdBy }) => createdBy >= firstPatch).map(({ path }) => pathKey(path)));
  const newFolders = new Set(
    later.filter(makesFolder).flatMap(({ path }) => [path, ...ancestorsOf(path)].map(pathKey)),
  );
  const clearsWay = (op: FsOp): boolean => {
    if (op.patch >= firstPatch || op.kind === "removeAll" || makesFolder(op)) return false;
    const key = pathKey(op.path);
    const isInNewFile = [...ancestorsOf(key)].some((folder) => newFiles.has(folder));
    return isInNewFile || (op.kind === "deleteFile" ? newFolders : newFiles).has(key);
  };
  return [...fsOps.filter(clearsWay), ...later];
}

/** Deletes what only other versions of a channel have. Folders go last, the deepest first, and only if they are empty. */
export function deletesOfObsolete({ targets, versionFile }: Plan, history: VersionHistory | undefined): FsOp[] {
  if (!history?.obsoletePaths.length) return [];
  const wanted = new Set(targets.map(({ path }) => pathKey(path)));
  const isVersionFile = isVersionFileOf(versionFile);
  const paths = history.obsoletePaths.filter((path) => !wanted.has(pathKey(path)) && !isVersionFile(path));
  const folders = paths.filter((path) => path.endsWith("/")).sort((a, b) => b.length - a.length);
  return [
    ...paths.filter((path) => !path.endsWith("/")).map((path): FsOp => ({ kind: "deleteFile", path, patch: 0 })),
    ...folders.map((path): FsOp => ({ kind: "deleteFolder", path: path.slice(0, -1), patch: 0 })),
  ];
}

/** Picks the deleted files that the plan does not name. Those are a player's own files, which RemoveAll deletes too. */
export function straysAmong(
  deleted: readonly { path: string; size?: number }[],
  plan: Plan,
  fsOps: readonly FsOp[],
): string[] {
  const named = new Set(
    [...plan.targets, ...plan.fsOps, ...fsOps].flatMap((each) => ("path" in each ? pathKey(each.path) : [])),
  );
  const isVersionFile = isVersionFileOf(plan.versionFile);
  const files = deleted.flatMap(({ path, size }) => (size === undefined ? [] : path));
  return files.filter((path) => !named.has(pathKey(path)) && !isVersionFile(path));
}

export async function runFsOps(
  workspace: Workspace,
  plan: Plan,
  { fsOps, spared }: { fsOps: readonly FsOp[]; spared?: ReadonlySet<string> },
  includes: (path: string) => boolean,
): Promise<void> {
  // These operations may be running for the second time. A folder that the chain later deletes may by now be a file.
  const deletedFolders = new Set(plan.fsOps.flatMap((op) => (op.kind === "deleteFolder" ? [pathKey(op.path)] : [])));
  const rules = {
    ignoreMissing: true,
    includes,
    mayBeFile: (path: string): boolean => deletedFolders.has(pathKey(path)),
    spares: (path: string): boolean => spared?.has(pathKey(path)) ?? false,
  };
  for (const op of fsOps) {
    await workspace.run.yieldIfDue();
    await workspace.perform(op, rules);
  }
}
