// A plan runs all its deletes before any write, while the patches mix the two. This model tracks which files and
// folders are sure to exist after each patch, so that the reordered operations end with the same install.
import { ancestorsOf, compareText, invalidField, nameOf, parentOf, pathKey } from "@zipatch/common";
import { type FsOp, foldersOfExpansion, survivesRemoveAll } from "@zipatch/format/internal";

interface LiveFile {
  path: string;
  createdBy: number;
  emptiedBy: number | undefined;
  /** Its writes, oldest first, as rows of the builder's log. */
  rows: number[];
}

/** The keys of what a folder is certain to hold. */
interface KnownFolder {
  entries: Set<string>;
  /** Those files among them that a RemoveAll deletes. */
  sweepable: Set<string>;
}

const emptyFolder = (): KnownFolder => ({ entries: new Set(), sweepable: new Set() });

/** What is certain about any install after the patches played so far, and the `fsOps` that lead there. */
export class ChainState {
  readonly fsOps: FsOp[] = [];
  readonly #files = new Map<string, LiveFile>();
  readonly #folders = new Map<string, KnownFolder>([["", emptyFolder()]]);
  /** By a file's key, the last patch that deleted it. */
  readonly #deletedBy = new Map<string, number>();
  /** By a folder's key, the last patch whose RemoveAll swept it. */
  readonly #sweptBy = new Map<string, number>();

  /** In the order that a plan has them. */
  get files(): LiveFile[] {
    return [...this.#files].sort(([a], [b]) => compareText(a, b)).map(([, file]) => file);
  }

  /** Counts the files that are there now. The function that it returns says how many of them a later patch has left alone. */
  watchFiles(): { count: number; countUntouchedBy(patch: number): number } {
    const watched = [...this.#files];
    const countUntouchedBy = (patch: number): number =>
      watched.filter(([key, file]) => this.#files.get(key) === file && file.emptiedBy !== patch).length;
    return { count: watched.length, countUntouchedBy };
  }

  /** The file that a write goes to, created if need be. */
  fileAt(path: string, patch: number): LiveFile {
    const key = pathKey(path);
    const existing = this.#files.get(key);
    if (existing) return existing;
    if (this.#folders.has(key)) throw invalidField(path, "the chain writes it as a file while it is a folder.");
    // The folder stays even if a later patch deletes the file, so it needs an fsOp of its own.
    if (!this.#folders.has(parentOf(key))) this.play({ kind: "ensureFolder", path: parentOf(path), patch });
    const sweptBy = survivesRemoveAll(nameOf(path)) ? undefined : this.#sweptBy.get(parentOf(key));
    const emptiedBy = Math.max(this.#deletedBy.get(key) ?? -1, sweptBy ?? -1);
    const file = { path, createdBy: patch, emptiedBy: emptiedBy < 0 ? undefined : emptiedBy, rows: [] };
    this.#files.set(key, file);
    const folder = this.#folders.get(parentOf(key));
    folder?.entries.add(key);
    if (!survivesRemoveAll(key)) folder?.sweepable.add(key);
    return file;
  }

  play(op: FsOp): void {
    if (op.kind === "removeAll") {
      for (const folder of foldersOfExpansion(op.expansion)) this.#sweep(pathKey(folder), op.patch);
    } else if (op.kind === "deleteFile") {
      this.#deletedBy.set(pathKey(op.path), op.patch);
      this.#forgetFile(pathKey(op.path));
    } else if (op.kind === "deleteFolder") {
      const key = pathKey(op.path);
      const known = this.#folders.get(key);
      // In the chain this delete fails, as the folder has files. A plan runs it before those are written, so it is left
      // out.
      if (known && known.entries.size > 0) return;
      if (this.#folders.delete(key)) this.#folders.get(parentOf(key))?.entries.delete(key);
    } else {
      this.#makeFolders(op.path);
    }
    this.fsOps.push(op);
  }

  #makeFolders(path: string): void {
    for (const folder of [path, ...ancestorsOf(path)].reverse()) {
      const key = pathKey(folder);
      if (this.#files.has(key)) throw invalidField(folder, "the chain uses it as a folder while it is a file.");
      if (!this.#folders.has(key)) this.#folders.set(key, emptyFolder());
      this.#folders.get(parentOf(key))?.entries.add(key);
    }
  }

  #sweep(folderKey: string, patch: number): void {
    this.#sweptBy.set(folderKey, patch);
    for (const key of this.#folders.get(folderKey)?.sweepable ?? []) this.#forgetFile(key);
  }

  #forgetFile(key: string): void {
    if (!this.#files.delete(key)) return;
    const folder = this.#folders.get(parentOf(key));
    folder?.entries.delete(key);
    folder?.sweepable.delete(key);
  }
}
