import { closeSync, fsync, openSync, readSync, writeSync } from "node:fs";
import { type FileHandle, open, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { ioError, sleep, systemCode, withIo } from "@zipatch/common";
import type { ByteStream } from "@zipatch/format/internal";

/**
 * The milliseconds between tries, over six seconds in all. Virus scanners and indexers hold a new file for that long.
 */
const BUSY_WAITS = [10, 20, 40, 80, 160, 320, ...Array<number>(11).fill(500)];

export const isBusy = (error: unknown): boolean => systemCode(error) === "EBUSY" || systemCode(error) === "EPERM";

export async function retryWhileBusy<T>(attempt: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
  for (const wait of BUSY_WAITS) {
    try {
      return await attempt();
    } catch (error) {
      if (!isBusy(error)) throw error;
      await sleep(wait, signal);
    }
  }
  return attempt();
}

export function writeFully(descriptor: number, position: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length; ) {
    done += writeSync(descriptor, bytes, done, bytes.length - done, position + done);
  }
}

/** Returns how much was read, which is less than `into` holds only at the end of the file. */
export function readFully(descriptor: number, position: number, into: Uint8Array): number {
  let done = 0;
  for (let read = 1; read > 0 && done < into.length; done += read) {
    read = readSync(descriptor, into, done, into.length - done, position + done);
  }
  return done;
}

export const syncDescriptor: (descriptor: number) => Promise<void> = promisify(fsync);

/** Puts a folder's list of names on disk. Windows and some network file systems cannot, and need not. */
export async function syncFolder(folder: string): Promise<void> {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(folder, "r");
    await syncDescriptor(descriptor);
  } catch (error) {
    if (systemCode(error) === "EIO" || systemCode(error) === "ENOSPC") throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

const START_SYNC_AT_BYTES = 64 * 2 ** 20;

/** Writes a stream, and syncs in the background so that the disk works alongside the processor. */
async function writeBehind(file: FileHandle, content: ByteStream, path: string, syncs: boolean): Promise<void> {
  let syncing = Promise.resolve();
  let unsynced = 0;
  for await (const piece of content) {
    await withIo("write", path, () => file.writeFile(piece));
    unsynced += piece.length;
    if (!syncs || unsynced < START_SYNC_AT_BYTES) continue;
    unsynced = 0;
    // A failed sync must fail the file, since a later one may succeed though bytes are lost.
    syncing = syncing.then(() => withIo("write", path, () => file.sync()));
    syncing.catch(() => {});
  }
  await syncing;
}

/** Leaves the old file or the whole new one, whenever the process or the machine stops. */
export async function writeFileAtomically(
  path: string,
  content: ByteStream,
  options: { sync?: boolean; temporary?: string; mode?: number; signal?: AbortSignal } = {},
): Promise<void> {
  const { sync = true, temporary = `${path}.${process.pid}.tmp`, mode, signal } = options;
  const attempt = <T>(work: () => Promise<T>): Promise<T> => withIo("write", path, () => retryWhileBusy(work, signal));
  const existing = await stat(path).catch(() => undefined);
  if (existing && !existing.isFile()) throw ioError("write", path, new Error("it is not a regular file"));
  await attempt(() => rm(temporary, { force: true }));
  // "wx" does not follow a link that someone left under this name.
  const file = await attempt(() => open(temporary, "wx"));
  try {
    try {
      // Some file systems have no permissions to set.
      if (mode !== undefined) await file.chmod(mode).catch(() => {});
      await writeBehind(file, content, path, sync);
      if (sync) await attempt(() => file.sync());
    } finally {
      await withIo("write", path, () => file.close());
    }
    await attempt(() => rename(temporary, path));
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw error;
  }
  if (sync) await attempt(() => syncFolder(dirname(path)));
}
