import type { Activity, Run } from "@zipatch/common";
import type { OpenFiles } from "./open-files.ts";

const START_SYNC_AT_BYTES = 32 * 2 ** 20;
const MAX_UNSYNCED_BYTES = 128 * 2 ** 20;
const START_SYNC_AT_FILES = 500;
const MAX_UNSYNCED_FILES = 1000;

export const SYNCING: Activity = { activity: "syncing", detail: "waiting for the disk" };

/**
 * Syncs in the background while a run writes. The disk then works alongside the processor,
 * and a checkpoint or a stop never has to wait for gigabytes in the system's cache.
 */
export class WriteBehind {
  readonly #files: OpenFiles;
  readonly #run: Run;
  #bytes = 0;
  #running: Promise<void> | undefined;

  constructor(files: OpenFiles, run: Run) {
    this.#files = files;
    this.#run = run;
  }

  /** Waits only when writing is far ahead of the disk. A failed sync is reported by the next one that is awaited. */
  async noteWritten(bytes: number): Promise<void> {
    this.#bytes += bytes;
    const passes = (maxBytes: number, maxFiles: number): boolean =>
      this.#bytes >= maxBytes || this.#files.unsyncedCount >= maxFiles;
    if (this.#running && passes(MAX_UNSYNCED_BYTES, MAX_UNSYNCED_FILES)) await this.#run.during(SYNCING, this.#running);
    if (this.#running || !passes(START_SYNC_AT_BYTES, START_SYNC_AT_FILES)) return;
    this.#bytes = 0;
    this.#running = this.#files.sync().then(() => {
      this.#running = undefined;
    });
    this.#running.catch(() => {});
  }
}
