import type { Run } from "@zipatch/common";

export interface InstallEntry {
  name: string;
  /** For a link, that of what it leads to. */
  kind: "file" | "folder" | "other";
  /** `refused` is a link that must not be followed. */
  link?: "followed" | "refused";
}

/** What shows that a file has changed. */
export interface FileStamp {
  size: number;
  /** A number that grows with each change, such as the time of the last one in milliseconds. */
  modified?: number;
}

export interface InstallFile {
  /** A file descriptor of this process, through which worker threads read and write directly. */
  readonly descriptor?: number;
  size(): Promise<number>;
  /** Returns how much was read, which is less than `into` holds only at the end of the file. */
  read(offset: number, into: Uint8Array): Promise<number>;
  write(offset: number, bytes: Uint8Array): Promise<void>;
  /** Cuts the file, or lengthens it with zeros. */
  resize(size: number): Promise<void>;
  /** Puts all that was written to the file on disk, through this handle or another. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Everything that the toolkit does to an install goes through here. Paths are safe, use `/`, and are
 * spelled as `list` gave them; the install itself is "". Letter case, retries and errors are handled above.
 */
export interface Install {
  /** A missing folder has no entries. */
  list(folder: string): Promise<InstallEntry[]>;
  sizeOf(path: string): Promise<number>;
  /** Without it, a resumed run verifies the files that its checkpoint calls finished. */
  stampOf?(path: string): Promise<FileStamp>;
  /** `write` creates a missing file, and never empties one. */
  open(path: string, mode: "read" | "write"): Promise<InstallFile>;
  /** Replaces a small file atomically, and with `sync` also durably. */
  replace(path: string, content: Uint8Array, sync: boolean): Promise<void>;
  removeFile(path: string): Promise<void>;
  /** It is no error if the folder exists. */
  makeFolder(path: string): Promise<void>;
  /** Fails unless the folder is empty. */
  removeFolder(path: string): Promise<void>;
  /** Lets a file be run as a program, or not. Returns whether that has changed anything. */
  setExecutable?(path: string, isExecutable: boolean): Promise<boolean>;
  /** Puts a folder's list of names on disk. */
  syncFolder(path: string): Promise<void>;
  /** The room left where a folder lies. Folders with the same `volume` share it. */
  freeSpace(folder: string): Promise<{ volume: string; bytes: number }>;
}

export interface InstallOptions {
  /** Whether links that lead out of the install may be written through. */
  followLinks?: boolean;
  /** Whether data is put on disk before success is reported. On unless `false`. */
  sync?: boolean;
}

/** A run that works on an install. */
export type InstallRun = Run<InstallOptions>;
