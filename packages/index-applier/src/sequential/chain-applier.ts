// Applies patches one after another, without a plan. For each patch it writes the journal, applies the chunks, syncs,
// and then writes the version. Chunks since the last checkpoint may be applied twice after a crash, which must be
// harmless.
import { invalidField, sumOf, ZiPatchError } from "@zipatch/common";
import { type Effect, isVersionFileOf, type RepositoryClues } from "@zipatch/format/internal";
import type { SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { Checkpointer } from "../checkpoints/sink.ts";
import { StoredCheckpoints, warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import { removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { applyOnePatch, checkpointAt, type PatchContext } from "./apply-one-patch.ts";
import { EffectRunner } from "./effect-runner.ts";
import type { ChainChoices, PatchesResult } from "./options.ts";
import type { CheckedChain } from "./preconditions.ts";
import { precedingCrc } from "./resume-chain.ts";
import { WrittenFiles } from "./written-files.ts";

/** An event for each of a patch's many small chunks would cost a tenth of its time. Those at its end all get one. */
const MAX_EVENTS_PER_PATCH = 1000;
const LAST_CHUNKS_BYTES = 2 ** 12;

/** Applies a chain's patches in turn, each followed by its version. */
export class ChainApplier {
  readonly #checked: CheckedChain;
  readonly #options: ChainChoices;
  readonly #isDry: boolean;
  readonly #footprints: WrittenFiles;
  readonly #stored: StoredCheckpoints<SequentialCheckpoint> | undefined;
  readonly #runner: EffectRunner;
  readonly #checkpointer: Checkpointer<SequentialCheckpoint>;

  #version: string | undefined;

  constructor(checked: CheckedChain, options: ChainChoices, isDry = false) {
    const { workspace, trackers } = checked;
    this.#checked = checked;
    this.#options = options;
    this.#isDry = isDry;

    this.#footprints = new WrittenFiles(workspace);
    const addFootprints = async (
      checkpoint: SequentialCheckpoint,
      isAtRest: boolean,
    ): Promise<SequentialCheckpoint> => ({
      ...checkpoint,
      footprints: await this.#footprints.collect(trackers.versionFiles),
      isAtRest,
    });
    if (options.autoResume && workspace.syncs)
      this.#stored = new StoredCheckpoints(workspace, SEQUENTIAL_CHECKPOINT_FILE, addFootprints);
    this.#runner = new EffectRunner(workspace, this.#stored && this.#footprints);
    this.#checkpointer = new Checkpointer([options.sink, this.#stored], workspace);
    // After a crash, chunks since the last checkpoint run again. One that writes a file would fail if the name has
    // become a folder since, so a checkpoint is saved before any such change.
    workspace.tree.beforeKindChange = async () => this.#stored?.saveNow();
  }

  apply(): Promise<PatchesResult> {
    const { chain, workspace, start } = this.#checked;
    return this.#checkpointer.finishAfter(async () => {
      const resumed = start.checkpoint !== undefined && (await this.#applyPatch(start.first, start.checkpoint));
      const next = start.checkpoint ? await this.#placeAfterResuming(resumed) : start.first;
      for (let place = next; place < chain.length; place++) await this.#applyPatch(place, undefined);
      this.#stored?.discard();
      const counts = {
        filesWritten: this.#runner.written.size,
        filesDeleted: workspace.filesDeleted,
        bytesWritten: this.#runner.bytesWritten,
      };
      const version =
        this.#version ?? (next === chain.length && !resumed ? this.#checked.trackers.lastVersion : undefined);
      return { patches: chain.map(({ name }) => name), version, resumed, ...counts };
    });
  }

  async #placeAfterResuming(resumed: boolean): Promise<number> {
    const { chain, trackers, start } = this.#checked;
    if (resumed) return start.first + 1;
    const mismatch = `${chain[start.first].name} contradicts the checkpoint.`;
    if (!chain[start.first].canRewind) throw invalidField("checkpoint", `${mismatch} Apply it without one.`);
    warnOfRestart(this.#checked.workspace.run, mismatch);
    await trackers.checkPreconditions(0);
    return 0;
  }

  /** Returns `false` if the patch contradicts the checkpoint. */
  async #applyPatch(place: number, resumeFrom: SequentialCheckpoint | undefined): Promise<boolean> {
    const { workspace, trackers } = this.#checked;
    const context = this.#contextOf(place, resumeFrom);
    if (resumeFrom) {
      this.#runner.lastWritten = resumeFrom.lastWritten;
      this.#footprints.restore(resumeFrom.footprints ?? []);
    }
    this.#stored?.record(resumeFrom ?? checkpointAt(context));
    // Save at once, because the old checkpoint may say that nothing was written after it.
    await this.#stored?.saveNow();
    const clues = await applyOnePatch(context, this.#options, workspace.run).catch(async (error) => {
      const isPatchAtFault =
        error instanceof ZiPatchError && !["Cancelled", "Io"].includes(error.code) && !context.patch.canSeek;
      if (isPatchAtFault) await this.#awaitReplacement(place, checkpointAt(context));
      throw error;
    });
    if (!clues) return false;
    await workspace.sync();
    trackers.learn(place, clues);
    const verdict = (await this.#options.beforeCommit?.(place, this.#runner.written)) ?? true;
    if (verdict instanceof Error) throw await this.#removeVersion(place, verdict);
    const version = verdict ? await trackers.end(place, this.#isDry) : undefined;
    if (version !== undefined) this.#footprints.clear();
    this.#version = version ?? this.#version;
    return true;
  }

  #contextOf(place: number, resumeFrom: SequentialCheckpoint | undefined): PatchContext {
    const { chain, workspace } = this.#checked;
    const { sink } = this.#options;
    const bytesBefore = sumOf(chain.slice(0, place), ({ size }) => size ?? 0);
    const bytesTotal = sumOf(chain, ({ size }) => size ?? Number.NaN) || undefined;
    const { size = 0 } = chain[place];
    let reported = 0;
    const onRead = (bytesRead: number): void => {
      if (bytesRead - reported < size / MAX_EVENTS_PER_PATCH && bytesRead < size - LAST_CHUNKS_BYTES) return;
      reported = bytesRead;
      workspace.run.report({ phase: "apply", bytesDone: bytesBefore + bytesRead, bytesTotal });
    };
    return {
      patch: chain[place],
      precededBy: precedingCrc(chain, place),
      runner: this.#runner,

      checkpointer: this.#checkpointer,
      checkpointsBlocks: sink !== undefined,
      resumeFrom,
      mayRepeatFrom: this.#firstRepeatedChunk(place, resumeFrom),
      approve: this.#approverOf(place),
      onRead,
    };
  }

  #firstRepeatedChunk(place: number, resumeFrom: SequentialCheckpoint | undefined): number {
    const { chain, workspace, start } = this.#checked;
    if (chain[place].name === start.repeated) return 0;
    if (!resumeFrom || this.#options.resumeFrom) return Number.POSITIVE_INFINITY;
    // A run that was not killed stopped before the checkpoint's chunk. If that chunk failed in strict mode, it must
    // fail again.
    return resumeFrom.nextChunkIndex + (workspace.followsDeadRun ? 0 : 1);
  }

  /** Writes the journal before a patch's first change, and skips the patch's own writes to the version file. */
  #approverOf(place: number): PatchContext["approve"] {
    const { trackers } = this.#checked;
    let isVersionFile: ((path: string) => boolean) | undefined;
    return async (effects: Effect[], clues: RepositoryClues) => {
      if (trackers.learn(place, clues) || !isVersionFile) {
        if (!this.#isDry) await trackers.begin(place);
        isVersionFile = isVersionFileOf(trackers.versionFileOf(place));
      }
      const last = effects[effects.length - 1];
      return !("offset" in last && isVersionFile(last.path));
    };
  }

  async #removeVersion(place: number, reason: Error): Promise<Error> {
    this.#stored?.discard();
    await this.#checked.trackers.removeVersion(place);
    await removeState(this.#checked.workspace, [SEQUENTIAL_CHECKPOINT_FILE]);
    return reason;
  }

  /**
   * The user will replace a faulty patch with another file, so the checkpoint goes back to its start and forgets its
   * size.
   */
  async #awaitReplacement(place: number, atStart: SequentialCheckpoint): Promise<void> {
    this.#stored?.record({ ...atStart, patchSize: undefined });
    await this.#stored?.saveNow().catch(() => {});
    if (place > 0) return;
    this.#stored?.discard();
    await removeState(this.#checked.workspace, [SEQUENTIAL_CHECKPOINT_FILE]);
  }
}
