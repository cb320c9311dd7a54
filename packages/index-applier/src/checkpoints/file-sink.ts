import { readFile, rm } from "node:fs/promises";
import { checkArguments, ioError, systemCode, withIo } from "@zipatch/common";
import { writeFileAtomically } from "@zipatch/workers";
import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from "./checkpoint.ts";
import { PacedSink } from "./paced-sink.ts";
import type { CheckpointSink } from "./sink.ts";

/** Keeps the newest checkpoint in a file: atomically, about once a second, and never ahead of the disk. */
export class FileCheckpointSink implements CheckpointSink {
  readonly policy = "flush";
  readonly regionsPerCheckpoint = 1;
  readonly #path: string;
  readonly #paced: PacedSink<Checkpoint>;

  constructor(path: string) {
    checkArguments({ path });
    this.#path = path;
    this.#paced = new PacedSink(async (checkpoint, syncData) => {
      await syncData();
      await writeFileAtomically(path, [encodeCheckpoint(checkpoint)]);
    });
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
