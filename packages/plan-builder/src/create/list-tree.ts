import { readdir, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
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

/** Paths as they are spelled on disk, each folder before what it holds. */
interface Tree {
  folders: Set<string>;
  /** With their sizes. */
  files: Map<string, number>;
}

/** Lists a folder that a patch can describe, or says why none can. `ignored` is the patch that is being written. */
export async function listTree(root: string, ignored: string, run: Run): Promise<Tree> {
  const tree: Tree = { folders: new Set(), files: new Map() };
  const visit = async (folder: string): Promise<void> => {
    run.throwIfStopped();
    const entries = await withIo("list", join(root, folder), () =>
      readdir(join(root, folder), { withFileTypes: true }),
    );
    const keys = new Set<string>();
    for (const entry of entries.sort((a, b) => compareText(a.name, b.name))) {
      const path = joinPath(folder, entry.name);
      const onDisk = join(root, path);
      if (path === STATE_FOLDER || resolve(onDisk) === resolve(ignored)) continue;
      if (safePath(path) !== path) throw unsafePath(path, "a backslash in a name would be read as a separator");
      if (keys.has(pathKey(path))) throw invalidField(onDisk, "another name differs from it only in letter case.");
      keys.add(pathKey(path));
      if (entry.isDirectory()) {
        tree.folders.add(path);
        await visit(path);
      } else if (entry.isFile()) {
        tree.files.set(path, (await withIo("read", onDisk, () => stat(onDisk))).size);
      } else {
        throw invalidField(onDisk, "it is a link or a device, which a patch cannot hold.");
      }
    }
  };
  await visit("");
  return tree;
}
