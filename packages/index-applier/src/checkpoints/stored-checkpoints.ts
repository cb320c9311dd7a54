import { hasCode, messageOf, type Run } from "@zipatch/common";
import type { Workspace } from "../install/workspace.ts";
import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from "./checkpoint.ts";
import { PacedSink } from "./paced-sink.ts";
import { type CheckpointSink, warnerOfUnsaved } from "./sink.ts";

export interface ResumeOptions {
  /** Keeps a checkpoint in the install's `.zipatch` folder, and goes on from one that is there. Needs `sync`. */
  autoResume?: boolean;
}

export const warnOfRestart = (run: Run, reason: string): void => run.warn(`${reason} Starting over.`);

export async function loadStoredCheckpoint(
  workspace: Workspace,
  path: string,
  isToResume = false,
): Promise<Checkpoint | undefined> {
  try {
    const bytes = await workspace.readSmall(path);
    return bytes && decodeCheckpoint(bytes);
  } catch (error) {
    if (isToResume) warnOfRestart(workspace.run, `${path} cannot be used: ${messageOf(error)}`);
    return undefined;
  }
}

/**
 * Adds the sizes and times by which a later run can tell whether the files have changed. `isAtRest` is set at the end.
 */
type AddEvidence<Kind> = (checkpoint: Kind, isAtRest: boolean) => Promise<Kind>;

/** Keeps a run's newest checkpoint in the install. It syncs the data first, so only a run that syncs can have one. */
export class StoredCheckpoints<Kind extends Checkpoint> implements CheckpointSink<Kind> {
  readonly policy = "flush";
  readonly regionsPerCheckpoint = 1;
  readonly #workspace: Workspace;
  readonly #paced: PacedSink<Kind>;
  #newest: Kind | undefined;
  #isAtRest = false;

  constructor(workspace: Workspace, path: string, addEvidence: AddEvidence<Kind>) {
    this.#workspace = workspace;
    const warnOfUnsaved = warnerOfUnsaved(workspace.run);
    this.#paced = new PacedSink(async (checkpoint, syncData) => {
      const bytes = encodeCheckpoint(await addEvidence(checkpoint, this.#isAtRest));
      await syncData();
      await workspace.install.replace(path, bytes, true).catch((error) => {
        if (!hasCode(error, "Io")) throw error;
        warnOfUnsaved(error);
      });
    });
  }

  record(checkpoint: Kind): void {
    this.#newest = checkpoint;
    this.#paced.record(checkpoint, () => this.#workspace.files.sync());
  }

  saveNow(): Promise<void> {
    return this.#paced.finish();
  }

  /** Drops the checkpoint, because the work is done. */
  discard(): void {
    this.#newest = undefined;
    this.#paced.discard();
  }

  async finish(): Promise<void> {
    // Windows updates a file's modification time only when the file is closed.
    await this.#workspace.files.closeAll();
    this.#isAtRest = true;
    if (this.#newest) this.record(this.#newest);
    await this.saveNow();
  }
}
