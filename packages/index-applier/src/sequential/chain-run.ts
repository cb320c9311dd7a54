import {
  type Effect,
  hasCode,
  invalidField,
  isVersionFileOf,
  type RepositoryClues,
  type RepositoryOptions,
  type RunOptions,
  sumOf,
} from "@zipatch/format/internal";
import type { HttpOptions } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import type { Checkpoint, SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { Checkpointer, type CheckpointSink } from "../checkpoints/sink.ts";
import { type ResumeOptions, StoredCheckpoints, warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { type ApplyObserver, applyOnePatch, checkpointAt, type PatchRun } from "./apply-one-patch.ts";
import { DecoderAhead } from "./chunk-decoder.ts";
import { EffectRunner } from "./effect-runner.ts";
import { Footprints } from "./footprints.ts";
import type { Ledger, Vouch } from "./ledger.ts";
import type { ChainLink } from "./patch-input.ts";
import { type ChainStart, precedingCrc } from "./resume-chain.ts";
import type { SequentialOptions } from "./sequential-applier.ts";

export interface ApplyPatchesOptions
  extends SequentialOptions,
    RunOptions,
    ThreadOptions,
    RepositoryOptions,
    ResumeOptions {
  /** For patches that are given as URLs. */
  http?: HttpOptions;
  /** @internal The patches are applied whatever the journal says. */
  isBelieved?: boolean;
  /** @internal */
  vouch?: Vouch;
  /** The install's version, or `none`, in place of what its version file says. The patches up to it are skipped. */
  from?: string;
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
  filesWritten?: number;
  filesDeleted: number;
  bytesWritten: number;
}

/** A chain that has passed all checks, and the install that it goes to. */
export interface AdmittedChain {
  chain: readonly ChainLink[];
  workspace: Workspace;
  ledger: Ledger;
  start: ChainStart;
}

/** One run over a chain: the patches in turn, each followed by its version. */
export class ChainRun {
  readonly #admitted: AdmittedChain;
  readonly #options: ApplyPatchesOptions;
  readonly #isDry: boolean;
  readonly #footprints: Footprints;
  readonly #stored: StoredCheckpoints<SequentialCheckpoint> | undefined;
  readonly #runner: EffectRunner;
  readonly #checkpointer: Checkpointer<SequentialCheckpoint>;
  readonly #ahead: DecoderAhead | undefined;
  #version: string | undefined;

  constructor(admitted: AdmittedChain, options: ApplyPatchesOptions, isDry = false) {
    const { workspace, ledger } = admitted;
    this.#admitted = admitted;
    this.#options = options;
    this.#isDry = isDry;
    this.#ahead = options.pool?.usesThreads ? new DecoderAhead(options.pool) : undefined;
    this.#footprints = new Footprints(workspace);
    const addFootprints = async (
      checkpoint: SequentialCheckpoint,
      isAtRest: boolean,
    ): Promise<SequentialCheckpoint> => ({
      ...checkpoint,
      footprints: await this.#footprints.collect(ledger.versionFiles),
      isAtRest,
    });
    this.#stored = StoredCheckpoints.open(workspace, SEQUENTIAL_CHECKPOINT_FILE, addFootprints, options);
    this.#runner = new EffectRunner(workspace, this.#stored && this.#footprints);
    this.#checkpointer = new Checkpointer([options.sink, this.#stored], workspace.files, options);
    // Chunks may be repeated after a crash, but none that takes a name for a file when it has become a folder.
    workspace.tree.beforeKindChange = async () => this.#stored?.saveNow();
  }

  apply(): Promise<PatchesResult> {
    const { chain, workspace, start } = this.#admitted;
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
        this.#version ?? (next === chain.length && !resumed ? this.#admitted.ledger.lastVersion : undefined);
      return { patches: chain.map(({ name }) => name), version, resumed, ...counts };
    });
  }

  async #placeAfterResuming(resumed: boolean): Promise<number> {
    const { chain, ledger, start } = this.#admitted;
    if (resumed) return start.first + 1;
    const objection = `${chain[start.first].name} contradicts the checkpoint.`;
    if (!chain[start.first].canRewind) throw invalidField("checkpoint", `${objection} Apply it without one.`);
    warnOfRestart(this.#options, objection);
    await ledger.admit(0);
    return 0;
  }

  /** Returns `false` if the patch contradicts the checkpoint. */
  async #applyPatch(place: number, resumeFrom: SequentialCheckpoint | undefined): Promise<boolean> {
    const { workspace, ledger } = this.#admitted;
    const run = this.#runOf(place, resumeFrom);
    if (resumeFrom) {
      this.#runner.lastWritten = resumeFrom.lastWritten;
      this.#footprints.restore(resumeFrom.footprints ?? []);
    }
    this.#stored?.record(resumeFrom ?? checkpointAt(run));
    // A resumed run's checkpoint must no longer say that nothing came after it.
    await this.#stored?.saveNow();
    const clues = await applyOnePatch(run, this.#options).catch(async (error) => {
      const isPatchAtFault = !hasCode(error, "Cancelled") && !hasCode(error, "Io") && !run.link.canSeek;
      if (isPatchAtFault) await this.#awaitReplacement(place, checkpointAt(run));
      throw error;
    });
    if (!clues) return false;
    await workspace.settle();
    ledger.learn(place, clues);
    const verdict = (await this.#options.vouch?.(place, this.#runner.written)) ?? true;
    if (verdict instanceof Error) throw await this.#disown(place, verdict);
    const version = verdict ? await ledger.end(place, this.#isDry) : undefined;
    if (version !== undefined) this.#footprints.clear();
    this.#version = version ?? this.#version;
    return true;
  }

  #runOf(place: number, resumeFrom: SequentialCheckpoint | undefined): PatchRun {
    const { chain } = this.#admitted;
    const { onProgress, sink } = this.#options;
    const bytesBefore = sumOf(chain.slice(0, place), ({ size }) => size ?? 0);
    const bytesTotal = sumOf(chain, ({ size }) => size ?? Number.NaN) || undefined;
    return {
      link: chain[place],
      precededBy: precedingCrc(chain, place),
      runner: this.#runner,
      // A stream of the caller's is not read beyond the chunk that is being applied.
      ahead: chain[place].canRewind ? this.#ahead : undefined,
      checkpointer: this.#checkpointer,
      checkpointsBlocks: sink !== undefined,
      resumeFrom,
      mayRepeatFrom: this.#firstRepeatedChunk(place, resumeFrom),
      approve: this.#approverOf(place),
      onRead: (bytesRead) => onProgress?.({ phase: "apply", bytesDone: bytesBefore + bytesRead, bytesTotal }),
    };
  }

  #firstRepeatedChunk(place: number, resumeFrom: SequentialCheckpoint | undefined): number {
    const { chain, workspace, start } = this.#admitted;
    if (chain[place].name === start.repeated) return 0;
    if (!resumeFrom || this.#options.resumeFrom) return Number.POSITIVE_INFINITY;
    // A run that ended by itself stopped before the checkpoint's own chunk, so a strict failure there stays one.
    return resumeFrom.nextChunkIndex + (workspace.followsDeadRun ? 0 : 1);
  }

  /** The journal goes before a patch's first change, and the version file is the applier's alone to write. */
  #approverOf(place: number): PatchRun["approve"] {
    const { ledger } = this.#admitted;
    let isVersionFile: ((path: string) => boolean) | undefined;
    return async (effects: Effect[], clues: RepositoryClues) => {
      if (ledger.learn(place, clues) || !isVersionFile) {
        if (!this.#isDry) await ledger.begin(place);
        isVersionFile = isVersionFileOf(ledger.versionFileOf(place));
      }
      const last = effects[effects.length - 1];
      return !("offset" in last && isVersionFile(last.path));
    };
  }

  async #disown(place: number, reason: Error): Promise<Error> {
    this.#stored?.discard();
    await this.#admitted.ledger.disown(place);
    await removeState(this.#admitted.workspace, [SEQUENTIAL_CHECKPOINT_FILE], this.#options);
    return reason;
  }

  /** A faulty patch will be replaced by a file of another size, which must be applied from its start. */
  async #awaitReplacement(place: number, atStart: SequentialCheckpoint): Promise<void> {
    this.#stored?.record({ ...atStart, patchSize: undefined });
    await this.#stored?.saveNow().catch(() => {});
    if (place > 0) return;
    this.#stored?.discard();
    await removeState(this.#admitted.workspace, [SEQUENTIAL_CHECKPOINT_FILE], this.#options);
  }
}
