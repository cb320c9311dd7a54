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

/** Adds to a checkpoint what shows later whether its files are as it left them. `isAtRest`: the run has ended. */
type AddEvidence<Kind> = (checkpoint: Kind, isAtRest: boolean) => Promise<Kind>;

/** Keeps a run's newest checkpoint in the install, and never ahead of the disk. So only a run that syncs has one. */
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

  /** For work that is done. */
  discard(): void {
    this.#newest = undefined;
    this.#paced.discard();
  }

  async finish(): Promise<void> {
    // Windows settles a file's time of change only when it is closed.
    await this.#workspace.files.closeAll();
    this.#isAtRest = true;
    if (this.#newest) this.record(this.#newest);
    await this.saveNow();
  }
}
