// Keeps the files that a run writes open, up to a limit, and knows which of them are not yet on disk. When `sync`
// resolves, everything that was written before the call is durable. After one sync has failed, none succeeds again.

import { pathKey, type Run } from "@zipatch/common";
import pLimit from "p-limit";
import { withFile } from "./file-access.ts";
import type { InstallFile } from "./install.ts";
import type { InstallTree, TreeNode } from "./install-tree.ts";
import { type Intent, IntentLog } from "./intent-log.ts";
import type { OpenedInstall } from "./open-install.ts";

interface OpenFile {
  node: TreeNode;
  file: InstallFile;
  users: number;
}

export const MAX_OPEN_FILES = 128;
const SYNCS_AT_ONCE = 8;

/** The files that a run writes: keeps a bounded number open, and knows which are not yet on disk. */
export class OpenFiles {
  readonly #install: OpenedInstall;
  readonly #tree: InstallTree;
  readonly #intentLog: IntentLog | undefined;
  /** The least recently used first. */
  readonly #open = new Map<TreeNode, OpenFile>();
  readonly #openKeys = new Set<string>();
  readonly #unsynced = new Set<TreeNode>();
  readonly #onlyRead = new Set<TreeNode>();
  readonly #opening = pLimit(1);
  /** A file is not deleted while it is being synced. */
  readonly #syncing = pLimit(1);
  #last: { path: string; entry: OpenFile } | undefined;
  #onRelease: (() => void) | undefined;
  #syncFailure: unknown;

  constructor(install: OpenedInstall, tree: InstallTree, syncs: boolean) {
    this.#install = install;
    this.#intentLog = syncs ? new IntentLog(install) : undefined;
    this.#tree = tree;
  }

  get unsyncedCount(): number {
    return this.#unsynced.size;
  }

  isOpen(path: string): boolean {
    return this.#openKeys.has(pathKey(path));
  }

  /**
   * Opens a few files for writing, creating those that are missing, and keeps them open while `work` runs.
   * `intents` are the ranges of them that it changes.
   */
  use<T>(paths: readonly string[], intents: readonly Intent[], work: (files: InstallFile[]) => Promise<T>): Promise<T> {
    return this.#intentLog?.covering(intents, () => this.#use(paths, work)) ?? this.#use(paths, work);
  }

  /** Has the next sync cover files that the run has only read. Something else may have left them in the page cache. */
  async includeInSync(paths: readonly string[], run: Run): Promise<void> {
    for (const path of paths) {
      await run.yieldIfDue();
      const node = await this.#tree.findUnfenced(path);
      if (node?.kind !== "file") continue;
      this.#tree.markForSync(node.parent);
      this.#onlyRead.add(node);
    }
  }

  async #use<T>(paths: readonly string[], work: (files: InstallFile[]) => Promise<T>): Promise<T> {
    const used: OpenFile[] = [];
    try {
      // Most writes follow another to the same file, and then need no look at the tree.
      const last = this.#last;
      const isAtHand = paths.length === 1 && last?.path === paths[0] && this.#open.get(last.entry.node) === last.entry;
      if (isAtHand) {
        last.entry.users++;
        used.push(last.entry);
      } else {
        await this.#opening(async () => {
          for (const path of paths) used.push(await this.#acquire(path));
        });
      }
      return await work(used.map(({ file }) => file));
    } finally {
      for (const entry of used) {
        entry.users--;
        this.#unsynced.add(entry.node);
      }
      this.#onRelease?.();
    }
  }

  /** Closes a file and deletes it, or removes an empty folder. */
  remove(node: TreeNode): Promise<void> {
    return this.#syncing(async () => {
      await this.close(node);
      await this.#tree.remove(node);
      this.#unsynced.delete(node);
      this.#onlyRead.delete(node);
    });
  }

  /** Puts on disk all that was done before the call. Writing may go on meanwhile. */
  sync(): Promise<void> {
    return this.#syncing(() => this.#intentLog?.syncing(() => this.#syncAll()) ?? this.#syncAll());
  }

  closeAll(): Promise<void> {
    return this.#syncing(async () => {
      const outcomes = await Promise.allSettled([...this.#open.keys()].map((node) => this.close(node)));
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
      await this.#intentLog?.close();
    });
  }

  async #syncAll(): Promise<void> {
    for (const { node, users } of this.#open.values()) if (users > 0) this.#unsynced.add(node);
    const written = [...this.#unsynced];
    const onlyRead = [...this.#onlyRead].filter((node) => !this.#unsynced.has(node));
    const folders = this.#tree.takeChangedFolders();
    this.#unsynced.clear();
    this.#onlyRead.clear();
    await this.#syncEach(written, ({ path }) => this.#syncFile(path, "write"));
    await this.#syncEach(onlyRead, async ({ path }) => {
      // Windows syncs only through a handle for writing, which a file that is read-only or running does not give.
      const isWritable = await this.#install.tryWriting(path, "file").then(
        () => true,
        () => false,
      );
      if (!isWritable && process.platform === "win32") return;
      await this.#syncFile(path, isWritable ? "write" : "read").catch(async (error) => {
        // Nothing tells which of its pages were dirty, so the next run writes all of them again.
        const intent = { path, offset: 0, length: await this.#install.sizeOf(path) };
        await this.#intentLog?.covering([intent], async () => {});
        throw error;
      });
    });
    await this.#syncEach(folders, (folder) => this.#install.syncFolder(folder));
    // After one failed sync, no later one proves that the data is on disk.
    if (this.#syncFailure !== undefined) throw this.#syncFailure;
  }

  async #syncFile(path: string, mode: "read" | "write"): Promise<void> {
    // This fails if something has deleted the file, where opening it for writing would silently make an empty one.
    await this.#install.sizeOf(path);
    // It takes a handle of its own, because the file may have been closed to make room.
    await withFile(this.#install, path, mode, (file) => file.sync());
  }

  async #syncEach<T>(items: T[], sync: (item: T) => Promise<void>): Promise<void> {
    const drain = async (): Promise<void> => {
      while (items.length > 0 && this.#syncFailure === undefined) {
        await sync(items.pop() as T).catch((error) => {
          this.#syncFailure ??= error;
        });
      }
    };
    await Promise.all(Array.from({ length: SYNCS_AT_ONCE }, drain));
  }

  async #acquire(path: string): Promise<OpenFile> {
    const node = await this.#tree.find(path);
    const entry = (node && this.#open.get(node)) ?? (await this.#openFile(path));
    this.#open.delete(entry.node);
    this.#open.set(entry.node, entry);
    this.#openKeys.add(pathKey(path));
    this.#last = { path, entry };
    entry.users++;
    return entry;
  }

  async #openFile(path: string): Promise<OpenFile> {
    while (this.#open.size >= MAX_OPEN_FILES) await this.#closeOne();
    let file!: InstallFile;
    const node = await this.#tree.placeFile(path, async (spelled) => {
      file = await this.#install.open(spelled, "write");
    });
    return { node, file, users: 0 };
  }

  #closeOne(): Promise<void> {
    for (const { node, users } of this.#open.values()) if (users === 0) return this.close(node);
    return new Promise((resolve) => {
      this.#onRelease = resolve;
    });
  }

  async close(node: TreeNode): Promise<void> {
    const entry = this.#open.get(node);
    this.#open.delete(node);
    await entry?.file.close();
    if (!this.#open.has(node)) this.#openKeys.delete(pathKey(node.path));
  }
}
