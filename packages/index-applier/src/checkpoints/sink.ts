import { invalidField, ioError, messageOf, type Run, requireInteger } from "@zipatch/common";
import { isBusy } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import type { Checkpoint } from "./checkpoint.ts";

/** What the applier does with the install's data before a checkpoint: hand it to the system, or put it on disk. */
export type CheckpointPolicy = "flush" | "fsync" | { fsyncEveryN: number };

export interface CheckpointSink<Kind extends Checkpoint = Checkpoint> {
  readonly policy: CheckpointPolicy;
  /** How many regions of one file pass between indexed checkpoints; 64 by default. */
  readonly regionsPerCheckpoint?: number;
  /** The run waits for this. `syncData` puts on disk all that the checkpoint covers, and may be called later. */
  record(checkpoint: Kind, syncData: () => Promise<void>): void | Promise<void>;
  /** Called when the run ends, however it does, while `syncData` still works. */
  finish?(): void | Promise<void>;
}

/** How many checkpoints pass between syncs. Refuses a sink that makes no sense. */
export function syncIntervalOf({ policy, regionsPerCheckpoint = 1 }: CheckpointSink<never>): number {
  requireInteger("regionsPerCheckpoint", regionsPerCheckpoint, 1, Number.MAX_SAFE_INTEGER);
  if (policy === "flush") return Number.POSITIVE_INFINITY;
  if (policy === "fsync") return 1;
  if (typeof policy !== "object") throw invalidField("policy", 'it is not "flush", "fsync" or { fsyncEveryN }.');
  requireInteger("fsyncEveryN", policy?.fsyncEveryN, 1, Number.MAX_SAFE_INTEGER);
  return policy.fsyncEveryN;
}

/** Gives a function that warns of the first checkpoint that cannot be saved, and of no other. */
export function warnerOfUnsaved(run: Run): (error: unknown) => void {
  let hasWarned = false;
  return (error) => {
    if (!hasWarned) run.warn(`${messageOf(error)} Going on, but a stop would lose more work.`);
    hasWarned = true;
  };
}

/** Hands checkpoints to sinks, each by its policy. Writes are not buffered, so `flush` needs no action. */
export class Checkpointer<Kind extends Checkpoint> {
  readonly #sinks: CheckpointSink<Kind>[];
  readonly #syncData: () => Promise<void>;
  readonly #counts = new Map<CheckpointSink<Kind>, { checkpoints: number; regions: number }>();
  readonly #warnOfUnsaved: (error: unknown) => void;

  constructor(sinks: (CheckpointSink<Kind> | undefined)[], { files, run }: Workspace) {
    this.#warnOfUnsaved = warnerOfUnsaved(run);
    this.#sinks = sinks.filter((sink) => sink !== undefined);
    this.#syncData = () => files.sync();
    for (const sink of this.#sinks) this.#counts.set(sink, { checkpoints: 0, regions: 0 });
  }

  get isWanted(): boolean {
    return this.#sinks.length > 0;
  }

  /** A checkpoint `afterRegion` reaches only the sinks whose count of regions is full. */
  async record(checkpoint: Kind, afterRegion = false): Promise<void> {
    for (const [sink, count] of this.#counts) {
      if (afterRegion && ++count.regions < (sink.regionsPerCheckpoint ?? 64)) continue;
      count.regions = 0;
      if (++count.checkpoints % syncIntervalOf(sink) === 0) await this.#syncData();
      await this.#save(() => sink.record(checkpoint, this.#syncData));
    }
  }

  /** Runs `work` and lets the sinks finish, without letting their failure hide the work's own. */
  async finishAfter<T>(work: () => Promise<T>): Promise<T> {
    const finish = (): Promise<PromiseSettledResult<void>[]> =>
      Promise.allSettled(this.#sinks.map((sink) => this.#save(() => sink.finish?.())));
    const result = await work().catch(async (error) => {
      await finish();
      throw error;
    });
    for (const outcome of await finish()) if (outcome.status === "rejected") throw outcome.reason;
    return result;
  }

  /** Going on matters more than a checkpoint, so a file that a virus scanner holds costs only a warning. */
  async #save(step: () => void | Promise<void>): Promise<void> {
    try {
      await step();
    } catch (cause) {
      const error = ioError("save", "the checkpoint", cause);
      if (!isBusy(error.cause)) throw error;
      this.#warnOfUnsaved(error);
    }
  }
}
