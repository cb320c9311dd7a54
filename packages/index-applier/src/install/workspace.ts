// A workspace is one install while one run works on it. Both appliers act only through it, so they share its rules: one
// run at a time, names without regard to case, no way out through links, and no success before the data is synced.

import { ioError, type Run } from "@zipatch/common";
import { type FsAction, foldersOfExpansion } from "@zipatch/format/internal";
import type { Lock } from "@zipatch/workers";
import { readAtMost } from "./file-access.ts";
import type { FileStamp, Install, InstallRun } from "./install.ts";
import { fenced, InstallTree, type TreeNode } from "./install-tree.ts";
import { replayIntentLog } from "./intent-log.ts";
import { lockInstall } from "./lock.ts";
import { OpenFiles } from "./open-files.ts";
import type { OpenedInstall } from "./open-install.ts";
import { openInstall } from "./open-install.ts";
import { SYNCING, WriteBehind } from "./write-behind.ts";

/** No more than this is read of a version file or a state file. Real ones are far smaller. */
const MAX_SMALL_FILE_BYTES = 64 * 2 ** 20;

interface ActionRules {
  /** Whether deleting what is absent is no error. */
  ignoreMissing: boolean;
  /** Says whether a file may be where a folder is wanted. The folder is then not made. */
  mayBeFile?: (path: string) => boolean;
  /** Limits what is made and deleted. */
  includes?: (path: string) => boolean;
  /** Files that are not deleted. */
  spares?: (path: string) => boolean;
}

/** An install while one run works on it. The indexed and the sequential applier both act through this. */
export class Workspace {
  readonly install: OpenedInstall;
  readonly run: InstallRun;
  readonly tree: InstallTree;
  /** The install's names before any change. It follows all links, so it is only for reading. */
  readonly initialTree: InstallTree;
  readonly files: OpenFiles;
  readonly syncs: boolean;
  filesDeleted = 0;
  readonly #writeBehind: WriteBehind | undefined;
  readonly #lock: Lock | undefined;

  /** A workspace without a lock is only for reading, or for a dry install. */
  constructor(install: OpenedInstall, run: InstallRun, lock?: Lock) {
    this.install = install;
    this.run = run;
    this.syncs = lock !== undefined && (run.options.sync ?? true);
    this.tree = new InstallTree(install);
    this.initialTree = new InstallTree(install, { isFenced: false });
    this.files = new OpenFiles(install, this.tree, this.syncs);
    this.#writeBehind = this.syncs ? new WriteBehind(this.files, run) : undefined;
    this.#lock = lock;
  }

  /** It changes nothing, so it follows links wherever they lead. */
  static forReading(where: string | Install, run: Run): Workspace {
    return new Workspace(openInstall(where, run, true), run);
  }

  static async lock(where: string | Install, run: InstallRun): Promise<Workspace> {
    run.throwIfStopped();
    const install = openInstall(where, run);
    const workspace = new Workspace(install, run, await lockInstall(install));
    // A run that does not sync leaves the log for one that does.
    if (workspace.syncs) await replayIntentLog(install, new InstallTree(install), run).catch(workspace.closeAndThrow);
    return workspace;
  }

  static async whileLocked<T>(
    where: string | Install,
    run: InstallRun,
    work: (workspace: Workspace) => Promise<T>,
  ): Promise<T> {
    const workspace = await Workspace.lock(where, run);
    const result = await work(workspace).catch(workspace.closeAndThrow);
    await workspace.close();
    return result;
  }

  /** A fresh look at the same install, for reading. */
  reread(): Workspace {
    return new Workspace(this.install, this.run);
  }

  get followsDeadRun(): boolean {
    return this.#lock?.tookOver ?? false;
  }

  /** A failure to close must not hide the error that came first. */
  readonly closeAndThrow = async (error: unknown): Promise<never> => {
    await this.close().catch(() => {});
    throw error;
  };

  close(): Promise<void> {
    return this.files.closeAll().finally(() => this.#lock?.release());
  }

  /** Warns of folders that differ only in letter case. The game may be reading the one that is not updated. */
  warnOfTwins(): void {
    for (const paths of this.initialTree.twins.values()) {
      this.run.warn(
        `The folders ${paths.join(" and ")} differ only in letter case, and only one is updated. Merge them.`,
      );
    }
  }

  async noteWritten(bytes: number): Promise<void> {
    await this.#writeBehind?.noteWritten(bytes);
  }

  /** Puts all work so far on disk, unless the run is not to sync. */
  async sync(): Promise<void> {
    if (this.syncs) await this.run.during(SYNCING, this.files.sync());
  }

  async syncParents(): Promise<void> {
    if (this.syncs) await this.install.syncParents();
  }

  /** Gives `undefined` unless there is a file. */
  async stampOf(path: string): Promise<FileStamp | undefined> {
    await this.run.shareEventLoop();
    const node = await this.tree.find(path);
    return node?.kind === "file" ? this.install.stampOf(node.path) : undefined;
  }

  async readSmall(path: string, maxBytes = MAX_SMALL_FILE_BYTES): Promise<Uint8Array | undefined> {
    const node = await this.tree.findFile(path);
    return node && readAtMost(this.install, node.path, maxBytes);
  }

  async replaceSmall(path: string, content: Uint8Array): Promise<void> {
    const existing = await this.tree.findFile(path);
    if (existing) await this.files.close(existing);
    await this.tree.placeFile(path, (spelled) => this.install.replace(spelled, content, this.syncs));
  }

  async perform(action: FsAction, rules: ActionRules): Promise<void> {
    const { ignoreMissing, mayBeFile, includes = () => true, spares } = rules;
    const mayDelete = (path: string): boolean => includes(path) && !spares?.(path);
    if (action.kind === "removeAll") {
      for (const folder of foldersOfExpansion(action.expansion)) await this.#sweep(folder, mayDelete);
      return;
    }
    if (!includes(action.path)) return;
    const { node, missing } = await this.tree.walk(action.path);
    this.tree.markForSync(missing.length > 0 ? node : node.parent);
    if (action.kind === "ensureFolder" || action.kind === "makeTree") {
      if (node.kind === "folder" || !mayBeFile?.(node.path)) await this.tree.makeFolder(action.path);
    } else if (missing.length > 0 || (node.kind === "folder") !== (action.kind === "deleteFolder")) {
      const what = action.kind === "deleteFolder" ? "folder" : "file";
      const cause = Object.assign(new Error(`there is no such ${what}`), { code: "ENOENT" });
      if (!ignoreMissing) throw ioError("delete", action.path, cause);
    } else if (action.kind === "deleteFile") {
      if (mayDelete(node.path)) await this.#deleteFile(node);
    } else if (!node.link && (await this.tree.isEmpty(node))) {
      await this.files.remove(node);
    }
  }

  async #sweep(path: string, mayDelete: (path: string) => boolean): Promise<void> {
    const folder = await this.tree.find(path);
    this.tree.markForSync(folder);
    for (const node of folder?.kind === "folder" ? await this.tree.sweepableIn(folder) : []) {
      if (mayDelete(node.path)) await this.#deleteFile(fenced(node));
    }
  }

  async #deleteFile(node: TreeNode): Promise<void> {
    await this.files.remove(node);
    this.filesDeleted++;
  }
}
