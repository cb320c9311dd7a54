import {
  type FsAction,
  foldersOfExpansion,
  ioError,
  survivesRemoveAll,
  throwIfCancelled,
} from "@zipatch/format/internal";
import type { Install } from "./install.ts";
import { fenced, InstallTree, type TreeNode } from "./install-tree.ts";
import { type Lock, lockInstall } from "./lock.ts";
import { OpenFiles } from "./open-files.ts";
import { WriteBehind } from "./write-behind.ts";

/** Version files and the applier's own are far smaller, so more is not read. */
const MOST_SMALL_FILE_BYTES = 2 ** 20;

interface ActionRules {
  /** Whether deleting what is absent is no error. */
  ignoreMissing: boolean;
  /** The names under which a file is no obstacle, and a folder is then left unmade. */
  mayBeFile?: (path: string) => boolean;
  /** Limits what is made and deleted. */
  includes?: (path: string) => boolean;
}

/** An install while one run works on it. The indexed and the sequential applier both act through this. */
export class Workspace {
  readonly install: Install;
  readonly tree: InstallTree;
  readonly files: OpenFiles;
  readonly syncs: boolean;
  filesDeleted = 0;
  readonly #writeBehind: WriteBehind | undefined;
  readonly #lock: Lock | undefined;

  /** Without a lock, only for reading or on a dry install. */
  constructor(install: Install, syncs = false, lock?: Lock) {
    this.install = install;
    this.tree = new InstallTree(install);
    this.files = new OpenFiles(install, this.tree);
    this.syncs = syncs;
    this.#writeBehind = syncs ? new WriteBehind(this.files) : undefined;
    this.#lock = lock;
  }

  static async lock(
    install: Install,
    { sync = true, signal }: { sync?: boolean; signal?: AbortSignal },
  ): Promise<Workspace> {
    throwIfCancelled(signal);
    return new Workspace(install, sync, await lockInstall(install));
  }

  get followsDeadRun(): boolean {
    return this.#lock?.tookOver ?? false;
  }

  /** Runs `work` and closes, without letting a failure to close hide the work's own. */
  async closeAfter<T>(work: () => Promise<T>): Promise<T> {
    let result: T;
    try {
      result = await work();
    } catch (error) {
      await this.close().catch(() => {});
      throw error;
    }
    await this.close();
    return result;
  }

  close(): Promise<void> {
    return this.files.closeAll().finally(() => this.#lock?.release());
  }

  async noteWritten(bytes: number): Promise<void> {
    await this.#writeBehind?.noteWritten(bytes);
  }

  /** Puts all work so far on disk, unless the run is not to sync. */
  async settle(): Promise<void> {
    if (this.syncs) await this.files.sync();
  }

  async readSmall(path: string): Promise<Uint8Array | undefined> {
    const node = await this.tree.findFile(path);
    if (!node) return undefined;
    const file = await this.install.open(node.path, "read");
    try {
      const bytes = new Uint8Array(Math.min(await file.size(), MOST_SMALL_FILE_BYTES));
      return bytes.subarray(0, await file.read(0, bytes));
    } finally {
      await file.close();
    }
  }

  async replaceSmall(path: string, content: Uint8Array): Promise<void> {
    const existing = await this.tree.findFile(path);
    if (existing) await this.files.close(existing);
    await this.tree.placeFile(path, (spelled) => this.install.replace(spelled, content, this.syncs));
  }

  async perform(action: FsAction, { ignoreMissing, mayBeFile, includes = () => true }: ActionRules): Promise<void> {
    if (action.kind === "removeAll") {
      for (const folder of foldersOfExpansion(action.expansion)) await this.#sweep(folder, includes);
      return;
    }
    if (!includes(action.path)) return;
    const { node, missing } = await this.tree.walk(action.path);
    if (action.kind === "ensureFolder" || action.kind === "makeTree") {
      if (node.kind === "folder" || !mayBeFile?.(node.path)) await this.tree.makeFolder(action.path);
    } else if (missing.length > 0 || (node.kind === "folder") !== (action.kind === "deleteFolder")) {
      const what = action.kind === "deleteFolder" ? "folder" : "file";
      const cause = Object.assign(new Error(`there is no such ${what}`), { code: "ENOENT" });
      if (!ignoreMissing) throw ioError("delete", action.path, cause);
    } else if (action.kind === "deleteFile") {
      await this.#deleteFile(node);
    } else if (!node.link && (await this.tree.isEmpty(node))) {
      await this.files.remove(node);
    }
  }

  async #sweep(path: string, includes: (path: string) => boolean): Promise<void> {
    const folder = await this.tree.find(path);
    for (const node of folder?.kind === "folder" ? await this.tree.entriesOf(folder) : []) {
      if (node.kind === "file" && !survivesRemoveAll(node.name) && includes(node.path))
        await this.#deleteFile(fenced(node));
    }
  }

  async #deleteFile(node: TreeNode): Promise<void> {
    await this.files.remove(node);
    this.filesDeleted++;
  }
}
