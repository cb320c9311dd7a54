import type { RunOptions } from "@zipatch/common";
import type { PatchSettings, RepositoryOptions } from "@zipatch/format/internal";
import type { HttpOptions } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import type { Checkpoint, SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { CheckpointSink } from "../checkpoints/sink.ts";
import type { ResumeOptions } from "../checkpoints/stored-checkpoints.ts";
import type { InstallOptions } from "../install/install.ts";
import type { BeforeCommitHook } from "./version-trackers.ts";

export interface SequentialOptions extends PatchSettings, InstallOptions {
  signal?: AbortSignal;
}

export interface ApplyObserver {
  /** Called after a chunk has succeeded. `bytesRead` is where it ends in its patch. `"stop"` cancels the run. */
  onChunkApplied(chunk: { patch: string; index: number; tag: string; bytesRead: number }): unknown;
}

export interface ApplyPatchesOptions
  extends SequentialOptions,
    RunOptions,
    ThreadOptions,
    RepositoryOptions,
    ResumeOptions {
  /** For patches that are given as URLs. */
  http?: HttpOptions;

  /** The install's version, or `none`, in place of what its version file says. The patches up to it are skipped. */
  from?: string;
  observer?: ApplyObserver;
  /** Gets a checkpoint after each chunk and each AddFile block. */
  sink?: CheckpointSink<SequentialCheckpoint>;
  /** Goes on from here. One that does not fit gives a warning and a restart. */
  resumeFrom?: Checkpoint;
}

/** What a run on one chain goes by. */
export interface ChainChoices extends ApplyPatchesOptions {
  /** The patches are applied whatever the journal says. */
  isTrusted?: boolean;
  beforeCommit?: BeforeCommitHook;
}

export interface PatchesResult {
  /** The names of the patches, in the order in which they apply. */
  patches: string[];
  /** What the version file now says, if the patches have one. */
  version: string | undefined;
  resumed: boolean;
  filesWritten?: number;
  filesDeleted: number;
  bytesWritten: number;
}
