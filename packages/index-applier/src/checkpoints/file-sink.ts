import { readFile, rm } from "node:fs/promises";
import { ioError, systemCode, withIo } from "@zipatch/format/internal";
import { writeFileAtomically } from "@zipatch/workers";
import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from "./checkpoint.ts";
import type { CheckpointSink } from "./sink.ts";

/** With the time that a save takes, this makes about one a second. */
const SAVE_INTERVAL = 750;

/** Saves the newest checkpoint now and then, in the background, each time after syncing the data that it claims. */
export class PacedSink implements CheckpointSink {
  readonly policy = "flush";
  readonly regionsPerCheckpoint = 1;
  readonly #store: (bytes: Uint8Array) => Promise<void>;
  #unsaved: { checkpoint: Checkpoint; syncData: () => Promise<void> } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> = Promise.resolve();
  #failure: unknown;

  constructor(store: (bytes: Uint8Array) => Promise<void>) {
    this.#store = store;
  }

  record(checkpoint: Checkpoint, syncData: () => Promise<void>): void {
    this.#unsaved = { checkpoint, syncData };
    this.#throwFailure();
    this.#timer ??= setTimeout(() => this.#save(), SAVE_INTERVAL);
  }

  /** Saves the newest checkpoint at once. */
  async finish(): Promise<void> {
    await this.#save();
    this.#throwFailure();
  }

  /** Drops the checkpoint that is waiting to be saved. */
  discard(): void {
    this.#unsaved = undefined;
  }

  #save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saving = this.#saving.then(async () => {
      const unsaved = this.#unsaved;
      this.#unsaved = undefined;
      try {
        await unsaved?.syncData();
        if (unsaved) await this.#store(encodeCheckpoint(unsaved.checkpoint));
      } catch (error) {
        this.#failure ??= error;
      }
    });
    return this.#saving;
  }

  #throwFailure(): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure !== undefined) throw failure;
  }
}

/** Keeps the newest checkpoint in a file: atomically, about once a second, and never ahead of the disk. */
export class FileCheckpointSink implements CheckpointSink {
  readonly policy = "flush";
  readonly regionsPerCheckpoint = 1;
  readonly #path: string;
  readonly #paced: PacedSink;

  constructor(path: string) {
    this.#path = path;
    this.#paced = new PacedSink((bytes) => writeFileAtomically(path, [bytes]));
  }

  record(checkpoint: Checkpoint, syncData: () => Promise<void>): void {
    this.#paced.record(checkpoint, syncData);
  }

  finish(): Promise<void> {
    return this.#paced.finish();
  }

  /** The saved checkpoint, or `undefined` if there is no file. */
  async load(): Promise<Checkpoint | undefined> {
    try {
      return decodeCheckpoint(await readFile(this.#path));
    } catch (error) {
      if (systemCode(error) === "ENOENT") return undefined;
      throw ioError("read", this.#path, error);
    }
  }

  /** Deletes the file, as is right after success. */
  clear(): Promise<void> {
    return withIo("delete", this.#path, () => rm(this.#path, { force: true }));
  }
}
