import { planCrc32 } from "@zipatch/format/internal";
import { CHECKPOINT_SCHEMA_VERSION, type IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Checkpointer } from "../checkpoints/sink.ts";
import type { Operation } from "./operation.ts";
import type { FileWork } from "./work.ts";
import type { WriteJob } from "./write-jobs.ts";

/** Follows the point before which all of a run is written, and reports it as checkpoints. */
export class CheckpointTracker {
  readonly #operation: Operation;
  readonly #fullWork: readonly FileWork[];
  readonly #checkpointer: Checkpointer<IndexedCheckpoint>;
  #nextTargetIndex = 0;
  /** How much of the full work is done: the whole files, the rows of the next file, and the bytes of both. */
  readonly #passed = { files: 0, rows: 0, bytes: 0 };

  constructor(operation: Operation, checkpointer: Checkpointer<IndexedCheckpoint>) {
    this.#operation = operation;
    this.#fullWork = operation.start?.fullWork.files ?? [];
    this.#checkpointer = checkpointer;
  }

  passFsOps(): Promise<void> | undefined {
    return this.#operation.start?.resumedFrom?.fsOpsDone ? undefined : this.#moveTo(0, 0);
  }

  pass({ file: { targetIndex, target }, row, endsFile }: WriteJob): Promise<void> | undefined {
    if (endsFile) return this.#moveTo(targetIndex + 1, 0);
    return row === undefined ? undefined : this.#moveTo(targetIndex, row - target.regions.firstRow + 1);
  }

  /** Moves to the end. A run that had to read in the patches' order has reported no checkpoints on the way. */
  passAll(): Promise<void> | undefined {
    const endIndex = (this.#operation.work.files.at(-1)?.targetIndex ?? -1) + 1;
    return this.#nextTargetIndex < endIndex ? this.#moveTo(endIndex, 0) : undefined;
  }

  #moveTo(nextTargetIndex: number, nextRegionIndex: number): Promise<void> | undefined {
    if (!this.#checkpointer.isWanted) return undefined;
    const { plan, selection, start } = this.#operation;
    this.#nextTargetIndex = nextTargetIndex;
    this.#countUpTo(nextTargetIndex, nextRegionIndex);
    const checkpoint: IndexedCheckpoint = {
      kind: "indexed",
      schemaVersion: CHECKPOINT_SCHEMA_VERSION,
      planCrc32: planCrc32(plan),
      from: start?.fullWork.from ?? "",
      only: selection.globs,
      fsOpsDone: true,
      nextTargetIndex,
      nextRegionIndex,
      bytesWritten: this.#passed.bytes,
    };
    return this.#checkpointer.record(checkpoint, nextRegionIndex > 0);
  }

  /** Regions that a scan found right count as written, so that the checkpoint fits the same update without a scan. */
  #countUpTo(targetIndex: number, regionIndex: number): void {
    const { table } = this.#operation.plan;
    const passed = this.#passed;
    for (
      let file = this.#fullWork[passed.files];
      file?.targetIndex <= targetIndex;
      file = this.#fullWork[passed.files]
    ) {
      const isPassed = file.targetIndex < targetIndex;
      const endRow = isPassed ? Number.POSITIVE_INFINITY : file.target.regions.firstRow + regionIndex;
      while (file.rows[passed.rows] < endRow) passed.bytes += table.length[file.rows[passed.rows++]];
      if (!isPassed) return;
      passed.files++;
      passed.rows = 0;
    }
  }
}
