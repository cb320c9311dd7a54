// Patches are made for Windows, so `Data` and `data` are one folder on every system. This tree finds each name as the
// disk spells it, and lists each folder only once. It also refuses a path that leaves the install through a link, and
// remembers which folders need a sync.
import { compareText, joinPath, nameOf, parentOf, pathKey, unsafePath, ZiPatchError } from "@zipatch/common";
import { survivesRemoveAll } from "@zipatch/format/internal";
import type { InstallEntry } from "./install.ts";
import type { OpenedInstall } from "./open-install.ts";

export interface TreeNode extends InstallEntry {
  /** As it is spelled on disk. */
  path: string;
  parent?: TreeNode;
  /** By key. A disk that tells letter cases apart may have several under one. */
  children?: Promise<Map<string, TreeNode[]>>;
  /** The files here that a RemoveAll deletes. It is cached, so that many RemoveAlls do not each list the kept files. */
  sweepable?: Set<TreeNode>;
  isMarkedForSync?: boolean;
}

const isSweepable = ({ kind, name }: TreeNode): boolean => kind === "file" && !survivesRemoveAll(name);

function inTheWay(node: TreeNode, wanted: "file" | "folder"): ZiPatchError {
  const what = node.kind === "other" ? "neither a file nor a folder" : `a ${node.kind}`;
  const message = `${node.path} is ${what}, where a ${wanted} belongs. Move it away and run again.`;
  const cause = Object.assign(new Error(message), { code: wanted === "file" ? "EISDIR" : "ENOTDIR" });
  return new ZiPatchError("Io", message, { path: node.path }, { cause });
}

export function fenced(node: TreeNode): TreeNode {
  if (node.link !== "refused") return node;
  throw unsafePath(node.path, "it is a link that leads out of the install. If you made it, give --follow-links");
}

/** The names in an install, looked up without regard to letter case. Calls must not overlap. */
export class InstallTree {
  /** Called before a name that was a file becomes a folder, or the reverse. */
  beforeKindChange: (() => Promise<void>) | undefined;
  /** Folders on the way to some path that have a twin in another letter case. */
  readonly twins = new Map<string, string[]>();
  readonly #install: OpenedInstall;
  readonly #isFenced: boolean;
  readonly root: TreeNode = { name: "", path: "", kind: "folder" };
  readonly #removedKinds = new Map<string, TreeNode["kind"]>();
  readonly #changedFolders = new Set<string>();

  /** A tree that is only read may follow links wherever they lead. */
  constructor(install: OpenedInstall, { isFenced = true } = {}) {
    this.#isFenced = isFenced;
    this.#install = install;
  }

  /** The deepest node on the way to `path`, and the parts that are missing below it. */
  async walk(path: string, isFenced = this.#isFenced): Promise<{ node: TreeNode; missing: string[] }> {
    const parts = path === "" ? [] : path.split("/");
    let node = this.root;
    for (const [depth, part] of parts.entries()) {
      const alike = node.kind === "folder" ? (await this.#childrenOf(node)).get(pathKey(part)) : undefined;
      if (!alike) return { node, missing: parts.slice(depth) };
      node = alike.find(({ name }) => name === part) ?? alike[0];
      if (isFenced) fenced(node);
      if (alike.length > 1 && node.kind === "folder") {
        this.twins.set(
          pathKey(node.path),
          alike.map(({ path }) => path),
        );
      }
    }
    return { node, missing: [] };
  }

  async find(path: string): Promise<TreeNode | undefined> {
    const { node, missing } = await this.walk(path);
    return missing.length === 0 ? node : undefined;
  }

  /** For a file that is not changed, and so may lie behind any link. */
  async findUnfenced(path: string): Promise<TreeNode | undefined> {
    const { node, missing } = await this.walk(path, false);
    return missing.length === 0 ? node : undefined;
  }

  /**
   * Makes the next sync include a folder and its parents, once in each run. A killed run may have changed their names
   * without syncing them, and this run would otherwise find nothing to do there.
   */
  markForSync(folder: TreeNode | undefined): void {
    for (let node = folder; node && !node.isMarkedForSync; node = node.parent) {
      node.isMarkedForSync = true;
      if (node.kind === "folder") this.#changedFolders.add(node.path);
    }
  }

  /** The file at `path`, if there is one. Throws if something else is in its way. */
  async findFile(path: string): Promise<TreeNode | undefined> {
    const { node, missing } = await this.walk(path);
    const wanted = missing.length === 0 ? "file" : "folder";
    if (node.kind !== wanted) throw inTheWay(node, wanted);
    return missing.length === 0 ? node : undefined;
  }

  async entriesOf(folder: TreeNode): Promise<TreeNode[]> {
    return [...(await this.#childrenOf(folder)).values()].flat();
  }

  /** The files of a folder that a RemoveAll deletes. */
  async sweepableIn(folder: TreeNode): Promise<TreeNode[]> {
    folder.sweepable ??= new Set((await this.entriesOf(folder)).filter(isSweepable));
    return [...folder.sweepable];
  }

  async isEmpty(folder: TreeNode): Promise<boolean> {
    return (await this.#childrenOf(folder)).size === 0;
  }

  async makeFolder(path: string): Promise<TreeNode> {
    let { node, missing } = await this.walk(path);
    if (node.kind !== "folder") throw inTheWay(node, "folder");
    this.markForSync(node);
    for (const name of missing) {
      node = await this.#create(node, name, "folder", (folder) => this.#install.makeFolder(folder));
      node.children = Promise.resolve(new Map());
    }
    return node;
  }

  /** Makes the folders for a file, and calls `touch` with its spelling on disk, to open or create it. */
  async placeFile(path: string, touch: (path: string) => Promise<void>): Promise<TreeNode> {
    const existing = await this.findFile(path);
    if (!existing) return this.#create(await this.makeFolder(parentOf(path)), nameOf(path), "file", touch);
    await touch(existing.path);
    this.markForSync(existing.parent);
    return existing;
  }

  /** Removes a file or an empty folder. */
  async remove(node: TreeNode): Promise<void> {
    await (node.kind === "folder" ? this.#install.removeFolder(node.path) : this.#install.removeFile(node.path));
    const siblings = await this.#childrenOf(node.parent ?? this.root);
    const key = pathKey(node.name);
    const left = siblings.get(key)?.filter((other) => other !== node) ?? [];
    if (left.length > 0) siblings.set(key, left);
    else siblings.delete(key);
    node.parent?.sweepable?.delete(node);
    this.#removedKinds.set(pathKey(node.path), node.kind);
    this.#changedFolders.add(parentOf(node.path)).delete(node.path);
  }

  /** The folders whose names have changed since the last call. */
  takeChangedFolders(): string[] {
    const folders = [...this.#changedFolders];
    this.#changedFolders.clear();
    return folders;
  }

  async #create(
    parent: TreeNode,
    name: string,
    kind: "file" | "folder",
    make: (path: string) => Promise<void>,
  ): Promise<TreeNode> {
    const node: TreeNode = { name, kind, path: joinPath(parent.path, name), parent };
    this.#install.checkName(node.path);
    if ((this.#removedKinds.get(pathKey(node.path)) ?? kind) !== kind) await this.beforeKindChange?.();
    await make(node.path);
    (await this.#childrenOf(parent)).set(pathKey(name), [node]);
    if (isSweepable(node)) parent.sweepable?.add(node);
    this.#changedFolders.add(parent.path);
    return node;
  }

  #childrenOf(parent: TreeNode): Promise<Map<string, TreeNode[]>> {
    parent.children ??= this.#install.list(parent.path).then((entries) => {
      const children = new Map<string, TreeNode[]>();
      for (const entry of entries.toSorted((a, b) => compareText(a.name, b.name))) {
        const node = { ...entry, path: joinPath(parent.path, entry.name), parent };
        children.set(pathKey(entry.name), [...(children.get(pathKey(entry.name)) ?? []), node]);
      }
      return children;
    });
    return parent.children;
  }
}
