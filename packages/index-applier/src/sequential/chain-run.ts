import {
  hasCode,
  invalidField,
  type RepositoryClues,
  type RepositoryOptions,
  type RunOptions,
  resolveRepository,
  sumOf,
  versionOfPatch,
} from "@zipatch/format/internal";
import type { Checkpoint, SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { PacedSink } from "../checkpoints/file-sink.ts";
import { Checkpointer, type CheckpointSink } from "../checkpoints/sink.ts";
import { type ResumeOptions, warnOfRestart } from "../checkpoints/stored-checkpoint.ts";
import { removeState, SEQUENTIAL_CHECKPOINT_FILE, startFileOf } from "../install/state-files.ts";
import { writeVersion } from "../install/version-file.ts";
import type { Workspace } from "../install/workspace.ts";
import { type ApplyObserver, applyOnePatch, checkpointAt, type PatchRun } from "./apply-one-patch.ts";
import { EffectRunner } from "./effect-runner.ts";
import type { ChainLink } from "./patch-input.ts";
import { precedingCrc } from "./resume-chain.ts";
import type { SequentialOptions } from "./sequential-applier.ts";

export interface ApplyPatchesOptions extends SequentialOptions, RunOptions, RepositoryOptions, ResumeOptions {
  observer?: ApplyObserver;
  /** Gets a checkpoint after each chunk and each AddFile block. */
  sink?: CheckpointSink<SequentialCheckpoint>;
  /** Goes on from here. One that does not fit gives a warning and a restart. */
  resumeFrom?: Checkpoint;
}

export interface PatchesResult {
  /** The names of the patches, in the order in which they apply. */
  patches: string[];
  /** What the version file now says, if the patches have one. */
  version: string | undefined;
  resumed: boolean;
  filesDeleted: number;
  bytesWritten: number;
}

/** One run over a chain: the patches in turn, each followed by its version. */
export class ChainRun {
  readonly #chain: ChainLink[];
  readonly #workspace: Workspace;
  readonly #stored: PacedSink | undefined;
  readonly #options: ApplyPatchesOptions;
  readonly #isDry: boolean;
  readonly #runner: EffectRunner;
  readonly #checkpointer: Checkpointer<SequentialCheckpoint>;
  readonly #applied: (RepositoryClues & { name: string })[] = [];
  #version: string | undefined;

  constructor(
    chain: ChainLink[],
    workspace: Workspace,
    stored: PacedSink | undefined,
    options: ApplyPatchesOptions,
    isDry = false,
  ) {
    this.#chain = chain;
    this.#workspace = workspace;
    this.#stored = stored;
    this.#options = options;
    this.#isDry = isDry;
    this.#runner = new EffectRunner(workspace);
    this.#checkpointer = new Checkpointer([options.sink, stored], workspace.files);
    // Chunks may be repeated after a crash, but none that takes a name for a file when it has become a folder.
    workspace.tree.beforeKindChange = async () => stored?.finish();
  }

  apply(checkpoint: SequentialCheckpoint | undefined): Promise<PatchesResult> {
    return this.#checkpointer.finishAfter(async () => {
      let first = Math.max(
        0,
        this.#chain.findIndex(({ name }) => name === checkpoint?.patchName),
      );
      const resumed = checkpoint !== undefined && (await this.#applyPatch(first, checkpoint));
      if (checkpoint && !resumed) {
        const objection = `${checkpoint.patchName} contradicts the checkpoint.`;
        if (!this.#chain[first].canRewind) throw invalidField("checkpoint", `${objection} Apply it without one.`);
        warnOfRestart(this.#options, objection);
      }
      for (first = resumed ? first + 1 : 0; first < this.#chain.length; first++)
        await this.#applyPatch(first, undefined);
      this.#stored?.discard();
      const counts = { filesDeleted: this.#workspace.filesDeleted, bytesWritten: this.#runner.bytesWritten };
      return { patches: this.#chain.map(({ name }) => name), version: this.#version, resumed, ...counts };
    });
  }

  /** Returns `false` if the patch contradicts the checkpoint. */
  async #applyPatch(place: number, resumeFrom: SequentialCheckpoint | undefined): Promise<boolean> {
    const [chain, workspace, { onProgress, sink }] = [this.#chain, this.#workspace, this.#options];
    const bytesBefore = sumOf(chain.slice(0, place), ({ size }) => size ?? 0);
    const bytesTotal = sumOf(chain, ({ size }) => size ?? Number.NaN) || undefined;
    const run: PatchRun = {
      link: chain[place],
      precededBy: precedingCrc(chain, place),
      runner: this.#runner,
      checkpointer: this.#checkpointer,
      checkpointsBlocks: sink !== undefined,
      resumeFrom,
      // A run that ended by itself stopped before the checkpoint's own chunk, so a strict failure there stays one.
      mayRepeatFrom:
        resumeFrom && !this.#options.resumeFrom
          ? resumeFrom.nextChunkIndex + (workspace.followsDeadRun ? 0 : 1)
          : Number.POSITIVE_INFINITY,
      onRead: (bytesRead) => onProgress?.({ phase: "apply", bytesDone: bytesBefore + bytesRead, bytesTotal }),
    };
    if (resumeFrom) this.#runner.lastWritten = resumeFrom.lastWritten;

    if (!resumeFrom) {
      this.#stored?.record(checkpointAt(run), () => workspace.files.sync());
      await this.#stored?.finish();
    }
    const clues = await applyOnePatch(run, this.#options).catch(async (error) => {
      if (!hasCode(error, "Cancelled") && !hasCode(error, "Io")) await this.#awaitReplacement(place, checkpointAt(run));
      throw error;
    });
    if (!clues) return false;
    await workspace.settle();
    await this.#noteVersion({ name: run.link.name, ...clues });
    return true;
  }

  /** A faulty patch will be replaced by a file of another size, which must be applied from its start. */
  async #awaitReplacement(place: number, atStart: SequentialCheckpoint): Promise<void> {
    this.#stored?.record({ ...atStart, patchSize: undefined }, () => this.#workspace.files.sync());
    await this.#stored?.finish().catch(() => {});
    if (place === 0) await removeState(this.#workspace, [SEQUENTIAL_CHECKPOINT_FILE]);
  }

  async #noteVersion(patch: RepositoryClues & { name: string }): Promise<void> {
    this.#applied.push(patch);
    // The game and its expansions may be patched in one run, each with its own version file.
    const id = this.#applied.findLast(({ repositoryId }) => repositoryId)?.repositoryId;
    const kin = this.#applied.filter(({ repositoryId }) => !repositoryId || repositoryId === id);
    const { versionFile } = resolveRepository(kin, this.#options);
    if (versionFile === undefined) return;
    if (!/\.patch$/i.test(patch.name) && this.#options.versionFile === undefined) {
      return this.#options.onWarning?.(`The name ${patch.name} tells no version, so ${versionFile} is left as it is.`);
    }
    this.#version = versionOfPatch(patch.name);
    if (this.#isDry) return;
    await writeVersion(this.#workspace, versionFile, this.#version);
    await this.#workspace.settle();
    await removeState(this.#workspace, [startFileOf(versionFile)]);
  }
}
