import fs from "node:fs";
import path from "node:path";
import { joinPath, pathKey, STATE_FOLDER, systemCode } from "@zipatch/common";
import { readFully, syncDescriptor, syncFolder, writeFileAtomically, writeFully } from "@zipatch/workers";
import type { FileStamp, Install, InstallEntry, InstallFile } from "./install.ts";

const kindOf = (entry: fs.Dirent | fs.Stats): InstallEntry["kind"] =>
  entry.isFile() ? "file" : entry.isDirectory() ? "folder" : "other";

/** A folder that seems to be missing may be a link to a drive that is not connected. */
function refuseDanglingLink(location: string): void {
  for (let place = location; !fs.existsSync(place) && place !== path.dirname(place); place = path.dirname(place)) {
    if (!fs.lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink()) continue;
    const remedy = "Connect that drive, make that folder, or give another one";
    throw new Error(`${place} is a link to ${fs.readlinkSync(place)}, which does not exist. ${remedy}`);
  }
}

/** Node's recursive `mkdir` fails on a drive's root, and reports a read-only drive as a missing path. */
function makeFolders(location: string): void {
  const isFolder = (): boolean => fs.existsSync(location) && fs.statSync(location).isDirectory();
  if (isFolder()) return;
  refuseDanglingLink(location);
  const parent = path.dirname(location);
  if (parent !== location && !fs.existsSync(parent)) makeFolders(parent);
  try {
    fs.mkdirSync(location);
  } catch (error) {
    // Another run may have made it meanwhile.
    if (!isFolder()) throw error;
  }
}

function tryOpening(location: string | Buffer): void {
  try {
    fs.closeSync(fs.openSync(location, fs.constants.O_WRONLY));
  } catch (error) {
    // Windows gives EPERM both for a file that a scanner holds and for a read-only one. Only the first is worth a wait.
    const isReadOnly = systemCode(error) === "EPERM" && (fs.statSync(location).mode & 0o200) === 0;
    throw isReadOnly ? Object.assign(error as Error, { code: "EACCES" }) : error;
  }
}

function diskFile(descriptor: number): InstallFile {
  return {
    descriptor,
    size: async () => fs.fstatSync(descriptor).size,
    read: async (offset, into) => readFully(descriptor, offset, into),
    write: async (offset, bytes) => writeFully(descriptor, offset, bytes),
    resize: async (size) => fs.ftruncateSync(descriptor, size),
    sync: () => syncDescriptor(descriptor),
    close: async () => fs.closeSync(descriptor),
  };
}

/** An install in a folder. Calls that only touch the cache are synchronous, which is several times faster. */
export class DiskInstall implements Install {
  readonly #root: string;
  readonly #followLinks: boolean;
  readonly #signal: AbortSignal | undefined;

  constructor(root: string, followLinks: boolean, signal: AbortSignal | undefined) {
    this.#signal = signal;
    this.#root = path.resolve(root);
    this.#followLinks = followLinks;
  }

  async list(folder: string): Promise<InstallEntry[]> {
    try {
      return fs.readdirSync(this.#locate(folder), { withFileTypes: true }).map((entry) => ({
        name: entry.name,
        ...(entry.isSymbolicLink() ? this.#describeLink(joinPath(folder, entry.name)) : { kind: kindOf(entry) }),
      }));
    } catch (error) {
      if (systemCode(error) !== "ENOENT") throw error;
      if (folder === "") refuseDanglingLink(this.#root);
      return [];
    }
  }

  async sizeOf(file: string): Promise<number> {
    return fs.statSync(this.#locate(file)).size;
  }

  async stampOf(file: string): Promise<FileStamp> {
    const { size, mtimeMs } = fs.statSync(this.#locate(file));
    return { size, modified: mtimeMs };
  }

  /** Throws what a change would, and changes nothing. */
  tryWriting(place: string, kind: "file" | "folder"): void {
    const location = this.#bytesOf(place);
    if (kind === "file") tryOpening(location);
    else if (fs.existsSync(location)) fs.accessSync(location, fs.constants.W_OK);
  }

  async open(file: string, mode: "read" | "write"): Promise<InstallFile> {
    const { O_RDONLY, O_WRONLY, O_CREAT } = fs.constants;
    return diskFile(fs.openSync(this.#locate(file), mode === "read" ? O_RDONLY : O_WRONLY | O_CREAT));
  }

  replace(file: string, content: Uint8Array, sync: boolean): Promise<void> {
    // A fixed name, so that the next run clears away what a killed one left.
    const temporary = `${this.#locate(file)}.zipatch-tmp`;
    return writeFileAtomically(this.#locate(file), [content], { sync, temporary, signal: this.#signal });
  }

  async removeFile(file: string): Promise<void> {
    fs.unlinkSync(this.#bytesOf(file));
  }

  async makeFolder(folder: string): Promise<void> {
    makeFolders(this.#locate(folder));
  }

  async removeFolder(folder: string): Promise<void> {
    fs.rmdirSync(this.#locate(folder));
  }

  async setExecutable(file: string, isExecutable: boolean): Promise<boolean> {
    const { mode } = fs.statSync(this.#locate(file));
    if (process.platform === "win32" || (mode & 0o100) > 0 === isExecutable) return false;
    // Whoever may read a program may run it.
    fs.chmodSync(this.#locate(file), (isExecutable ? mode | 0o100 | ((mode & 0o044) >> 2) : mode & ~0o111) & 0o7777);
    return true;
  }

  syncFolder(folder: string): Promise<void> {
    return syncFolder(this.#locate(folder));
  }

  async freeSpace(folder: string): Promise<{ volume: string; bytes: number }> {
    let existing = this.#locate(folder);
    while (!fs.existsSync(existing) && existing !== path.dirname(existing)) existing = path.dirname(existing);
    try {
      const { bavail, bsize, blocks } = fs.statfsSync(existing);
      if (blocks > 0) return { volume: String(fs.statSync(existing).dev), bytes: bavail * bsize };
    } catch {
      // Some network and FUSE file systems cannot tell.
    }
    return { volume: "unknown", bytes: Number.POSITIVE_INFINITY };
  }

  #locate(relative: string): string {
    return path.join(this.#root, relative);
  }

  /** A name that is not UTF-8 was listed with a replacement character, and only its own bytes reach it. */
  #bytesOf(file: string): string | Buffer {
    const location = this.#locate(file);
    if (!file.includes("\ufffd")) return location;
    const folder = path.dirname(location);
    const name = fs.readdirSync(folder, "buffer").find((each) => String(each) === path.basename(location));
    return name ? Buffer.concat([Buffer.from(folder + path.sep), name]) : location;
  }

  #describeLink(link: string): Omit<InstallEntry, "name"> {
    try {
      const destination = fs.realpathSync.native(this.#locate(link));
      const inside = path.relative(fs.realpathSync.native(this.#root), destination);
      const [first] = inside.split(path.sep);
      // A link to the state folder counts as leading out. So does one to the root, because that is a way into the state
      // folder.
      const leadsOut =
        first === ".." || first === "" || path.isAbsolute(inside) || pathKey(first) === pathKey(STATE_FOLDER);
      return { kind: kindOf(fs.statSync(destination)), link: leadsOut && !this.#followLinks ? "refused" : "followed" };
    } catch {
      // A link to nothing could come to lead anywhere.
      return { kind: "other", link: this.#followLinks ? "followed" : "refused" };
    }
  }
}
