import { randomUUID } from "node:crypto";
import { dirname, resolve } from "node:path";
import { invalidField, troubleOnWindows, unsafePath, withIo } from "@zipatch/common";
import { expandHome, retryWhileBusy, syncFolder } from "@zipatch/workers";
import { DiskInstall } from "./disk-install.ts";
import type { FileStamp, Install, InstallFile, InstallRun } from "./install.ts";

/** An install as the toolkit uses it, with the optional parts filled in. */
export interface OpenedInstall extends Install {
  /** Where it lies, if on disk. */
  readonly folder: string | undefined;
  /** Tells it from every other install. */
  readonly identity: string;
  /** Where the install keeps no times, `modified` is missing, and no two stamps are taken to be equal. */
  stampOf(path: string): Promise<FileStamp>;
  /** Rejects with the system's own error, at once, if an existing file or folder cannot be changed. */
  tryWriting(path: string, kind: "file" | "folder"): Promise<void>;
  /** Throws for a name that the install's system cannot hold. */
  checkName(path: string): void;
  /** Puts on disk the install's own name, and those of the folders above it, which a run may have made. */
  syncParents(): Promise<void>;
}

type Attempt = <T>(action: string, path: string, work: () => Promise<T>) => Promise<T>;

function guardFile(file: InstallFile, path: string, attempt: Attempt): InstallFile {
  return {
    descriptor: file.descriptor,
    size: () => attempt("read", path, () => file.size()),
    read: (offset, into) => attempt("read", path, () => file.read(offset, into)),
    write: (offset, bytes) => attempt("write", path, () => file.write(offset, bytes)),
    resize: (size) => attempt("write", path, () => file.resize(size)),
    // Neither of these may be repeated: a second fsync can succeed though the data is lost.
    sync: () => withIo("write", path, () => file.sync()),
    close: () => withIo("close", path, () => file.close()),
  };
}

const identities = new WeakMap<Install, string>();

function identityOf(install: Install): string {
  const identity = identities.get(install) ?? randomUUID();
  identities.set(install, identity);
  return identity;
}

export function resolveFolder(folder: string): string {
  if (folder === "") throw invalidField("install folder", 'it is empty text. The current folder is ".".');
  return resolve(expandHome(folder));
}

/** The install for a folder or a user's own, with brief failures retried and all others made `Io` errors. */
export function openInstall(
  where: string | Install,
  run: InstallRun,
  followLinks = run.options.followLinks ?? false,
): OpenedInstall {
  const { signal } = run;
  const folder = typeof where === "string" ? resolveFolder(where) : undefined;
  const install = folder === undefined ? (where as Install) : new DiskInstall(folder, followLinks, signal);
  const shown = (path: string): string => path || (typeof where === "string" ? where : ".");
  const attempt: Attempt = (action, path, work) => withIo(action, path, () => retryWhileBusy(work, signal));
  return {
    checkName(path) {
      const trouble = folder !== undefined && process.platform === "win32" && troubleOnWindows(path);
      if (trouble) throw unsafePath(path, trouble);
    },
    folder,
    identity: folder ?? identityOf(install),
    list: (path) => attempt("list", shown(path), () => install.list(path)),
    sizeOf: (path) => attempt("read", path, () => install.sizeOf(path)),
    stampOf: (path) =>
      attempt("read", path, async () => install.stampOf?.(path) ?? { size: await install.sizeOf(path) }),
    open: async (path, mode) => guardFile(await attempt(mode, path, () => install.open(path, mode)), path, attempt),
    replace: (path, content, sync) => attempt("write", path, () => install.replace(path, content, sync)),
    removeFile: (path) => attempt("delete", path, () => install.removeFile(path)),
    makeFolder: (path) => attempt("create", shown(path), () => install.makeFolder(path)),
    removeFolder: (path) => attempt("delete", path, () => install.removeFolder(path)),
    setExecutable: (path, isExecutable) =>
      withIo("set the permissions of", path, () => install.setExecutable?.(path, isExecutable) ?? false),
    syncFolder: (path) => withIo("write", shown(path), () => install.syncFolder(path)),
    async syncParents() {
      for (let path = folder; path !== undefined && dirname(path) !== path; path = dirname(path)) {
        const parent = dirname(path);
        await withIo("write", parent, () => syncFolder(parent));
      }
    },
    freeSpace: (path) => attempt("measure", shown(path), () => install.freeSpace(path)),
    async tryWriting(path, kind) {
      if (install instanceof DiskInstall) install.tryWriting(path, kind);
      else if (kind === "file") await (await install.open(path, "write")).close();
    },
  };
}
