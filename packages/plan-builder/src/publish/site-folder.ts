// The folder that is uploaded. Patches and plans are only ever added to it, each whole or not at all, and one run
// at a time may change it. What is written is as readable as the folder itself, since a web server runs as another user.
import { constants } from "node:fs";
import { chmod, copyFile, mkdir, open, readdir, readFile, rename, rm, rmdir, stat, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { ancestorsOf, invalidField, ioError, STATE_FOLDER, systemCode, withIo } from "@zipatch/common";
import { retryWhileBusy, syncFolder, takeLock, writeFileAtomically } from "@zipatch/workers";

/** A patch among the inputs, as it was when it was checked. */
export interface LocalFile {
  path: string;
  length: number;
  modified: number;
}

const NEW_SITE_MODE = 0o755;

/** Gives `undefined` in place of the error for a missing file. */
async function unlessMissing<T>(action: string, path: string, work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (systemCode(error) === "ENOENT") return undefined;
    throw ioError(action, path, error);
  }
}

/** Some file systems have no permissions to set. */
const setMode = (path: string, mode: number): Promise<void> => chmod(path, mode).catch(() => {});

export class SiteFolder {
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
  }

  pathOf(address: string): string {
    return join(this.#root, address);
  }

  /** Runs `work` while no other run can. A folder that had to be made is removed again if it stays empty. */
  async whileLocked<T>(work: () => Promise<T>): Promise<T> {
    const root = resolve(this.#root);
    const exists = (await stat(root).catch(() => undefined)) !== undefined;
    const firstMade = exists ? undefined : await withIo("create", this.#root, () => mkdir(root, { recursive: true }));
    if (firstMade !== undefined) await setMode(root, NEW_SITE_MODE);
    const stateFile = (name: string): string => join(root, STATE_FOLDER, name);
    try {
      const lock = await takeLock({
        activity: "changing this site",
        list: () => this.list(STATE_FOLDER),
        create: (name) =>
          withIo("write", this.#root, async () => {
            await mkdir(stateFile(""), { recursive: true });
            await writeFile(stateFile(name), "");
          }),
        remove: (name) => rm(stateFile(name)),
        removeFolder: () => rmdir(stateFile("")),
        modifiedAt: async (name) => (await stat(stateFile(name))).mtimeMs,
      });
      return await work().finally(() => lock.release());
    } finally {
      for (let folder = root; firstMade !== undefined && folder.length >= firstMade.length; folder = dirname(folder)) {
        await rmdir(folder).catch(() => {});
      }
    }
  }

  async list(address = ""): Promise<string[]> {
    const path = this.pathOf(address);
    return ((await unlessMissing("list", path, readdir(path))) ?? []).sort();
  }

  async sizeOf(address: string): Promise<number | undefined> {
    const stats = await stat(this.pathOf(address)).catch(() => undefined);
    return stats?.isFile() ? stats.size : undefined;
  }

  read(address: string): Promise<Uint8Array | undefined> {
    return unlessMissing("read", this.pathOf(address), readFile(this.pathOf(address)));
  }

  /** Makes a clone where the disk allows, since a link would change with its original. A file in `.zipatch` is moved. */
  async copyIn(address: string, from: LocalFile): Promise<void> {
    const { path, temporary, mode } = await this.#prepare(address);
    await withIo("write", path, async () => {
      await rm(temporary, { force: true });
      const isOwn = resolve(from.path).startsWith(resolve(this.#root, STATE_FOLDER));
      await (isOwn ? rename(from.path, temporary) : copyFile(from.path, temporary, constants.COPYFILE_FICLONE));
      await setMode(temporary, mode);
      const file = await open(temporary, "r+");
      await file.sync().finally(() => file.close());
      const { size, mtimeMs } = await stat(isOwn ? temporary : from.path);
      if (size !== from.length || mtimeMs !== from.modified) {
        throw invalidField(from.path, "it changed while it was published.");
      }
      await retryWhileBusy(() => rename(temporary, path));
      await syncFolder(dirname(path));
    }).finally(() => rm(temporary, { force: true }));
  }

  async write(address: string, bytes: Uint8Array): Promise<void> {
    const { path, temporary, mode } = await this.#prepare(address);
    await writeFileAtomically(path, [bytes], { temporary, mode });
  }

  remove(address: string): Promise<void> {
    return withIo("delete", this.pathOf(address), () =>
      rm(this.pathOf(address), { force: true, recursive: address.startsWith(STATE_FOLDER) }),
    );
  }

  /** Removes what a killed run left of a file that it was writing. */
  removeUnfinished(address: string): Promise<void> {
    return this.remove(`${address}.tmp`);
  }

  /** Makes the folders for a file, and says how to write it. */
  async #prepare(address: string): Promise<{ path: string; temporary: string; mode: number }> {
    const path = this.pathOf(address);
    return withIo("create", dirname(path), async () => {
      const { mode } = await stat(this.#root);
      for (const folder of [...ancestorsOf(address)].reverse().map((each) => this.pathOf(each))) {
        if ((await mkdir(folder, { recursive: true })) === undefined) continue;
        await setMode(folder, (mode & 0o2777) | 0o700);
        await syncFolder(dirname(folder));
      }
      return { path, temporary: `${path}.tmp`, mode: (mode & 0o664) | 0o600 };
    });
  }
}
