// Downloaded bytes that no update has used yet: those that `download` has fetched ahead, and those that were on their
// way when a run stopped. They wait in `.zipatch/downloads`, and each repository's are freed when it has been updated.
//
// The store is a cache. Nothing in it is used without a check, so losing or damaging it costs only a download.

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, readFile, rm, rmdir, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { type Run, STATE_FOLDER, sumOf, withIo } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import { isWorthResuming } from "@zipatch/patch-source/internal";
import type { Lock } from "@zipatch/workers";
import type { ResumeOptions } from "../checkpoints/stored-checkpoints.ts";
import type { Install, InstallOptions, InstallRun } from "../install/install.ts";
import { lockInstall } from "../install/lock.ts";
import { type OpenedInstall, openInstall, resolveFolder } from "../install/open-install.ts";
import type { SelectionOptions } from "../selection.ts";
import { StoredPatch } from "./stored-patch.ts";

const STORE_FOLDER = `${STATE_FOLDER}/downloads`;

/** A run that stops with less than this, and no patch bytes, leaves nothing behind. */
const MIN_SAVED_BYTES = 2 ** 18;

/** What tells a patch from every other. `origin` is anything more that is known, such as its digests or its address. */
export interface PatchIdentity extends PatchInfo {
  repository: string;
  origin?: string;
}

const digestOf = (value: unknown): string => createHash("sha256").update(JSON.stringify(value)).digest("hex");

/** Each file's name begins with this, so that a repository's files can be freed without knowing its patches. */
const prefixOf = (repository: string): string => `${digestOf(repository).slice(0, 8)}-`;

export class DownloadStore {
  readonly #install: OpenedInstall;
  readonly #folder: string;
  readonly #run: InstallRun;
  readonly #patches = new Map<string, StoredPatch>();
  /** Small files that are written only if the run does not finish, by their paths. */
  readonly #unsaved = new Map<string, Uint8Array>();
  #lock: Promise<Lock> | undefined;

  /** A store that is made this way is only for reading. */
  constructor(root: string, run: InstallRun) {
    this.#install = openInstall(root, run);
    this.#folder = join(resolveFolder(root), STORE_FOLDER);
    this.#run = run;
  }

  /** Lends the store to `work`. Its folder is made only when something is put there. */
  static async using<T>(root: string, run: InstallRun, work: (store: DownloadStore) => Promise<T>): Promise<T> {
    const store = new DownloadStore(root, run);
    if (store.exists) await store.lock();
    try {
      return await work(store);
    } catch (error) {
      const isMuch = sumOf(store.#unsaved.values(), ({ length }) => length) >= MIN_SAVED_BYTES;
      if (isWorthResuming(error) && (isMuch || store.#lock)) await store.save().catch(() => {});
      throw error;
    } finally {
      await store.#close();
    }
  }

  get exists(): boolean {
    return existsSync(this.#folder);
  }

  /** Must be awaited before anything is written. */
  async lock(): Promise<void> {
    this.#lock ??= lockInstall(this.#install, STORE_FOLDER, "downloading or installing an update of this game");
    await this.#lock;
  }

  /** What the store has of each patch. */
  async open(patches: readonly PatchIdentity[]): Promise<StoredPatch[]> {
    const opened: StoredPatch[] = [];
    const { exists } = this;
    for (const { repository, name, length, origin } of patches) {
      const path = this.#pathOf(repository, [name, length, origin]);
      const patch = this.#patches.get(path) ?? new StoredPatch(path);
      if (exists && !this.#patches.has(path)) await this.#run.complete(patch.loadInSteps());
      this.#patches.set(path, patch);
      opened.push(patch);
    }
    return opened;
  }

  /** A small file, such as a plan, if it is there. */
  read(repository: string, name: string): Promise<Uint8Array | undefined> {
    return readFile(this.#pathOf(repository, name)).catch(() => undefined);
  }

  /** Has a small file written by `save`. */
  remember(repository: string, name: string, bytes: Uint8Array): void {
    this.#unsaved.set(this.#pathOf(repository, name), bytes);
  }

  async save(): Promise<void> {
    for (const [path, bytes] of this.#unsaved) {
      await this.lock();
      await withIo("write", path, () => writeFile(path, bytes));
    }
    this.#unsaved.clear();
  }

  async sync(): Promise<void> {
    for (const patch of this.#patches.values()) await patch.sync();
  }

  async free(repository: string): Promise<void> {
    const prefix = prefixOf(repository);
    for (const held of [this.#unsaved, this.#patches]) {
      for (const path of held.keys()) if (basename(path).startsWith(prefix)) held.delete(path);
    }
    for (const name of this.#lock ? await readdir(this.#folder).catch(() => []) : []) {
      // A file that cannot be removed now is removed by the next update.
      if (name.startsWith(prefix)) await rm(join(this.#folder, name), { recursive: true }).catch(() => {});
    }
  }

  #pathOf(repository: string, key: unknown): string {
    return join(this.#folder, prefixOf(repository) + digestOf(key).slice(0, 24));
  }

  async #close(): Promise<void> {
    const lock = await this.#lock?.catch(() => undefined);
    await lock?.release();
    // This succeeds only if nothing else is in the state folder.
    if (lock) await rmdir(dirname(this.#folder)).catch(() => {});
  }
}

/** In place of a repository, for patches that are applied by their URLs. */
export const LOOSE_PATCHES = "/patches";

/** Gives a run on one folder a store if it keeps its own checkpoints, and frees that when all of the run is done. */
export function withStoreIfResuming<T>(
  install: string | Install,
  repository: string,
  run: Run<InstallOptions & ResumeOptions & SelectionOptions>,
  work: (store: DownloadStore | undefined) => Promise<T>,
): Promise<T> {
  run.meter.standBy({ phase: "apply", bytesDone: 0, bytesTotal: undefined, activity: "checking" });
  if (typeof install !== "string" || !run.options.autoResume) return work(undefined);
  return DownloadStore.using(install, run, async (store) => {
    const result = await work(store);
    if (!run.options.only?.length) await store.free(repository);
    return result;
  });
}
