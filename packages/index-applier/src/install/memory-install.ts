import { ancestorsOf, nameOf, parentOf, safePath } from "@zipatch/common";
import type { FileStamp, Install, InstallEntry, InstallFile } from "./install.ts";

interface MemoryFile {
  /** At least `size` long, and zeros past it. */
  bytes: Uint8Array;
  size: number;
  modified: number;
}

/** Counts the changes to all installs, so that no two files share a stamp. */
let changes = 0;

const systemError = (code: string, text: string): Error => Object.assign(new Error(`${code}: ${text}`), { code });

/** An install that lives in memory, for tests and for tools that need no disk. */
export class MemoryInstall implements Install {
  readonly #files = new Map<string, MemoryFile>();
  /** With the names in each. */
  readonly #folders = new Map<string, Set<string>>([["", new Set()]]);
  #free: number;

  /** `content` maps a path to a file's bytes, or to `null` for a folder. `capacity` is 2 GiB by default. */
  constructor(content: Iterable<readonly [string, Uint8Array | null]> = [], { capacity = 2 ** 31 } = {}) {
    this.#free = capacity;
    for (const [spelled, bytes] of content) {
      const path = safePath(spelled);
      for (const folder of [...ancestorsOf(path)].reverse()) this.#addFolder(folder);
      if (bytes) this.#setContent(path, bytes);
      else this.#addFolder(path);
    }
  }

  /** A copy of everything, in the form that the constructor takes. */
  snapshot(): Map<string, Uint8Array | null> {
    const folders = [...this.#folders.keys()].filter(Boolean).map((path) => [path, null] as const);
    const files = [...this.#files].map(([path, { bytes, size }]) => [path, bytes.slice(0, size)] as const);
    return new Map<string, Uint8Array | null>([...folders, ...files]);
  }

  async list(folder: string): Promise<InstallEntry[]> {
    const prefix = folder === "" ? "" : `${folder}/`;
    return Array.from(this.#folders.get(folder) ?? [], (name) => ({
      name,
      kind: this.#files.has(prefix + name) ? "file" : "folder",
    }));
  }

  async sizeOf(path: string): Promise<number> {
    return this.#fileAt(path).size;
  }

  async stampOf(path: string): Promise<FileStamp> {
    const { size, modified } = this.#fileAt(path);
    return { size, modified };
  }

  async open(path: string, mode: "read" | "write"): Promise<InstallFile> {
    const file = mode === "read" ? this.#fileAt(path) : this.#addFile(path);
    return {
      size: async () => file.size,
      read: async (offset, into) => {
        const part = file.bytes.subarray(offset, Math.min(file.size, offset + into.length));
        into.set(part);
        return part.length;
      },
      write: async (offset, bytes) => {
        if (bytes.length === 0) return;
        this.#resize(file, Math.max(file.size, offset + bytes.length));
        file.bytes.set(bytes, offset);
      },
      resize: async (size) => this.#resize(file, size),
      sync: async () => {},
      close: async () => {},
    };
  }

  async replace(path: string, content: Uint8Array): Promise<void> {
    this.#setContent(path, content);
  }

  async removeFile(path: string): Promise<void> {
    this.#free += this.#fileAt(path).size;
    this.#files.delete(path);
    this.#namesBeside(path).delete(nameOf(path));
  }

  async makeFolder(path: string): Promise<void> {
    this.#addFolder(path);
  }

  async removeFolder(path: string): Promise<void> {
    if (this.#folders.get(path)?.size !== 0) throw systemError("ENOTEMPTY", "not an empty folder");
    this.#folders.delete(path);
    this.#namesBeside(path).delete(nameOf(path));
  }

  async syncFolder(): Promise<void> {}

  async freeSpace(): Promise<{ volume: string; bytes: number }> {
    return { volume: "memory", bytes: this.#free };
  }

  #namesBeside(path: string): Set<string> {
    const names = this.#folders.get(parentOf(path));
    if (!names) throw systemError("ENOENT", "no such folder");
    return names;
  }

  #fileAt(path: string): MemoryFile {
    const file = this.#files.get(path);
    if (!file) throw systemError("ENOENT", "no such file");
    return file;
  }

  #addFile(path: string): MemoryFile {
    if (this.#folders.has(path)) throw systemError("EISDIR", "it is a folder");
    this.#namesBeside(path).add(nameOf(path));
    if (!this.#files.has(path)) this.#files.set(path, { bytes: new Uint8Array(0), size: 0, modified: ++changes });
    return this.#fileAt(path);
  }

  #addFolder(path: string): void {
    if (this.#folders.has(path)) return;
    if (this.#files.has(path)) throw systemError("EEXIST", "it is a file");
    this.#namesBeside(path).add(nameOf(path));
    this.#folders.set(path, new Set());
  }

  #setContent(path: string, content: Uint8Array): void {
    const file = this.#addFile(path);
    this.#resize(file, content.length);
    file.bytes.set(content);
  }

  #resize(file: MemoryFile, size: number): void {
    if (size - file.size > this.#free) throw systemError("ENOSPC", "the install's capacity is used up");
    if (size > file.bytes.length) {
      const larger = new Uint8Array(Math.max(size, Math.min(2 * file.bytes.length, file.size + this.#free)));
      larger.set(file.bytes.subarray(0, file.size));
      file.bytes = larger;
    }
    file.bytes.fill(0, size, file.size);
    this.#free -= size - file.size;
    file.size = size;
    file.modified = ++changes;
  }
}
