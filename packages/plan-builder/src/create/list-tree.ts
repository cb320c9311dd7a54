import { type Stats, statSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import {
  compareText,
  invalidField,
  joinPath,
  pathKey,
  type Run,
  STATE_FOLDER,
  safePath,
  unsafePath,
  withIo,
} from "@zipatch/common";
import { isRetailVersionFile, isVersionFileOf } from "@zipatch/format/internal";
import { refuseAsVersionFile } from "../version-file.ts";

/** Paths as they are spelled on disk, each folder before what it holds. */
export interface Tree {
  folders: Set<string>;
  /** With their sizes. */
  files: Map<string, number>;
}

export interface ListedTree extends Tree {
  stats: Map<string, Stats>;
}

/** Lists a folder that a patch can describe, or says why none can. It does not enter what `isIgnored`. */
export async function listTree(root: string, isIgnored: (path: string) => boolean, run: Run): Promise<ListedTree> {
  const tree: ListedTree = { folders: new Set(), files: new Map(), stats: new Map() };
  const visit = async (folder: string): Promise<void> => {
    const entries = await withIo("list", join(root, folder), () =>
      readdir(join(root, folder), { withFileTypes: true }),
    );
    const keys = new Set<string>();
    for (const entry of entries.sort((a, b) => compareText(a.name, b.name))) {
      await run.yieldIfDue();
      const path = joinPath(folder, entry.name);
      const onDisk = join(root, path);
      if (path === STATE_FOLDER || isIgnored(path)) continue;
      if (safePath(path) !== path) throw unsafePath(path, "a backslash in a name would be read as a separator");
      if (keys.has(pathKey(path))) throw invalidField(onDisk, "another name differs from it only in letter case.");
      keys.add(pathKey(path));
      if (entry.isDirectory()) {
        tree.folders.add(path);
        await visit(path);
      } else if (entry.isFile()) {
        const stats = await withIo("read", onDisk, () => statSync(onDisk));
        tree.files.set(path, stats.size);
        tree.stats.set(path, stats);
      } else {
        throw invalidField(onDisk, "it is a link or a device, which a patch cannot hold.");
      }
    }
  };
  await visit("");
  return tree;
}

/** An applier writes the version file itself, once all else is on disk, so no patch may have it. */
export async function leaveOutVersionFiles(
  root: string,
  { files }: Tree,
  versionFile: string | undefined,
): Promise<void> {
  const isOwn = isVersionFileOf(versionFile && safePath(versionFile));
  for (const [path, size] of files) {
    const read = (): Promise<Uint8Array> => withIo("read", join(root, path), () => readFile(join(root, path)));
    if (isOwn(path)) await refuseAsVersionFile(path, size, read);
    if (isOwn(path) || isRetailVersionFile(path)) files.delete(path);
  }
}
