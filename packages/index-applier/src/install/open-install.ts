import { invalidField, withIo } from "@zipatch/format/internal";
import { retryWhileBusy } from "@zipatch/workers";
import { DiskInstall } from "./disk-install.ts";
import type { Install, InstallFile } from "./install.ts";

const attempt = <T>(action: string, path: string, work: () => Promise<T>): Promise<T> =>
  withIo(action, path, () => retryWhileBusy(work));

function guardFile(file: InstallFile, path: string): InstallFile {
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

/** The install for a folder or a user's own, with brief failures retried and all others made `Io` errors. */
export function openInstall(where: string | Install, followLinks = false): Install {
  if (where === "") throw invalidField("install folder", 'it is empty text. The current folder is ".".');
  const install = typeof where === "string" ? new DiskInstall(where, followLinks) : where;
  const shown = (folder: string): string => folder || (typeof where === "string" ? where : ".");
  return {
    list: (folder) => attempt("list", shown(folder), () => install.list(folder)),
    sizeOf: (path) => attempt("read", path, () => install.sizeOf(path)),
    open: async (path, mode) => guardFile(await attempt(mode, path, () => install.open(path, mode)), path),
    replace: (path, content, sync) => attempt("write", path, () => install.replace(path, content, sync)),
    removeFile: (path) => attempt("delete", path, () => install.removeFile(path)),
    makeFolder: (path) => attempt("create", shown(path), () => install.makeFolder(path)),
    removeFolder: (path) => attempt("delete", path, () => install.removeFolder(path)),
    syncFolder: (path) => withIo("write", shown(path), () => install.syncFolder(path)),
    freeSpace: (folder) => attempt("measure", shown(folder), () => install.freeSpace(folder)),
  };
}
