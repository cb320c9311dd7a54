import { type Plan, planCrc32 } from "@zipatch/format/internal";
import { CHECKPOINT_SCHEMA_VERSION, type IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Checkpointer } from "../checkpoints/sink.ts";
import { bytesOfWork, type Work } from "./work.ts";
import type { WriteJob } from "./write-jobs.ts";

/** Follows the point before which all of a run is written, and reports it as checkpoints. */
export class Frontier {
  readonly bytesAtEnd: number;
  readonly #endIndex: number;
  readonly #checkpointer: Checkpointer<IndexedCheckpoint>;
  readonly #now: IndexedCheckpoint;

  constructor(
    plan: Plan,
    work: Work,
    scope: Pick<IndexedCheckpoint, "from" | "only">,
    resumedFrom: IndexedCheckpoint | undefined,
    checkpointer: Checkpointer<IndexedCheckpoint>,
  ) {
    const { fsOpsDone = false, nextTargetIndex = 0, nextRegionIndex = 0, bytesWritten = 0 } = resumedFrom ?? {};
    // A plan that was never encoded would have to be, to get its CRC.
    const head = { schemaVersion: CHECKPOINT_SCHEMA_VERSION, planCrc32: checkpointer.isWanted ? planCrc32(plan) : 0 };
    this.#now = { kind: "indexed", ...head, ...scope, fsOpsDone, nextTargetIndex, nextRegionIndex, bytesWritten };
    this.bytesAtEnd = bytesWritten + bytesOfWork(plan, work.files);
    this.#endIndex = (work.files.at(-1)?.targetIndex ?? -1) + 1;
    this.#checkpointer = checkpointer;
  }

  passFsOps(): Promise<void> | undefined {
    return this.#now.fsOpsDone ? undefined : this.#moveTo(0, 0);
  }

  pass({ file: { targetIndex, target }, row, endsFile, bytes }: WriteJob): Promise<void> | undefined {
    this.#now.bytesWritten += bytes;
    if (endsFile) return this.#moveTo(targetIndex + 1, 0);
    return row === undefined ? undefined : this.#moveTo(targetIndex, row - target.regions.firstRow + 1);
  }

  /** For a run that a source without ranges made leave the plan's order. */
  passAll(): Promise<void> | undefined {
    this.#now.bytesWritten = this.bytesAtEnd;
    return this.#now.nextTargetIndex < this.#endIndex ? this.#moveTo(this.#endIndex, 0) : undefined;
  }

  #moveTo(nextTargetIndex: number, nextRegionIndex: number): Promise<void> | undefined {
    Object.assign(this.#now, { fsOpsDone: true, nextTargetIndex, nextRegionIndex });
    return this.#checkpointer.isWanted ? this.#checkpointer.record({ ...this.#now }, nextRegionIndex > 0) : undefined;
  }
}
