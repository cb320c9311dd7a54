import { hasCode, invalidField, sumOf } from "@zipatch/common";
import { type Effect, isVersionFileOf, type RepositoryClues } from "@zipatch/format/internal";
import type { SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { Checkpointer } from "../checkpoints/sink.ts";
import { StoredCheckpoints, warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import { removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import type { AdmittedChain } from "./admit-chain.ts";
import { applyOnePatch, checkpointAt, type PatchTurn } from "./apply-one-patch.ts";
import { DecoderAhead } from "./chunk-decoder.ts";
import { EffectRunner } from "./effect-runner.ts";
import { Footprints } from "./footprints.ts";
import type { ApplyPatchesOptions, PatchesResult } from "./options.ts";
import { precedingCrc } from "./resume-chain.ts";

/** Applies a chain's patches in turn, each followed by its version. */
export class ChainApplier {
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
    const turn = this.#turnOf(place, resumeFrom);
    if (resumeFrom) {
      this.#runner.lastWritten = resumeFrom.lastWritten;
      this.#footprints.restore(resumeFrom.footprints ?? []);
    }
    this.#stored?.record(resumeFrom ?? checkpointAt(turn));
    // A resumed run's checkpoint must no longer say that nothing came after it.
    await this.#stored?.saveNow();
    const clues = await applyOnePatch(turn, this.#options).catch(async (error) => {
      const isPatchAtFault = !hasCode(error, "Cancelled") && !hasCode(error, "Io") && !turn.link.canSeek;
      if (isPatchAtFault) await this.#awaitReplacement(place, checkpointAt(turn));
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

  #turnOf(place: number, resumeFrom: SequentialCheckpoint | undefined): PatchTurn {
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
  #approverOf(place: number): PatchTurn["approve"] {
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
