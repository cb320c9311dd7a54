import type { FileStamp, InstallEntry, InstallFile } from "./install.ts";
import type { OpenedInstall } from "./open-install.ts";

/** Reads another install, and only takes note of changes. The `InstallTree` above it remembers their effect. */
export class DryInstall implements OpenedInstall {
  readonly folder: string | undefined;
  readonly identity: string;
  /** What the install has now and would lose. A folder has no size. */
  readonly deleted: { path: string; size?: number }[] = [];
  /** The bytes that each file would be written. */
  readonly written = new Map<string, number>();
  readonly #real: OpenedInstall;
  /** Names under which nothing of the real install is left. */
  readonly #replaced = new Set<string>();

  constructor(real: OpenedInstall) {
    this.folder = real.folder;
    this.identity = real.identity;
    this.#real = real;
  }

  list(folder: string): Promise<InstallEntry[]> {
    return this.#real.list(folder);
  }

  sizeOf(path: string): Promise<number> {
    return this.#real.sizeOf(path);
  }

  stampOf(path: string): Promise<FileStamp> {
    return this.#real.stampOf(path);
  }

  tryWriting(path: string, kind: "file" | "folder"): Promise<void> {
    return this.#real.tryWriting(path, kind);
  }

  checkName(path: string): void {
    this.#real.checkName(path);
  }

  async open(path: string, mode: "read" | "write"): Promise<InstallFile> {
    if (mode === "read") return this.#real.open(path, mode);
    const note = (bytes: number): void => void this.written.set(path, (this.written.get(path) ?? 0) + bytes);
    note(0);
    return {
      size: async () => 0,
      read: async () => 0,
      write: async (_, bytes) => note(bytes.length),
      resize: async () => {},
      sync: async () => {},
      close: async () => {},
    };
  }

  async replace(path: string, content: Uint8Array): Promise<void> {
    this.written.set(path, content.length);
  }

  async removeFile(path: string): Promise<void> {
    this.written.delete(path);
    const size = this.#replaced.has(path) ? undefined : await this.#real.sizeOf(path).catch(() => undefined);
    this.#replaced.add(path);
    if (size !== undefined) this.deleted.push({ path, size });
  }

  async makeFolder(path: string): Promise<void> {
    this.#replaced.add(path);
  }

  async removeFolder(path: string): Promise<void> {
    if (!this.#replaced.has(path)) this.deleted.push({ path });
  }

  async syncFolder(): Promise<void> {}

  async syncParents(): Promise<void> {}

  freeSpace(folder: string): Promise<{ volume: string; bytes: number }> {
    return this.#real.freeSpace(folder);
  }
}
