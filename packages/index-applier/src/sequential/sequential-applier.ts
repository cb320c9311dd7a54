import { checkArguments, checkOptions, invalidField, Run } from "@zipatch/common";
import { type ChunkRecord, Interpreter, PLATFORMS, type Platform, withChunkContext } from "@zipatch/format/internal";
import type { Install } from "../install/install.ts";
import { Workspace } from "../install/workspace.ts";
import { ALL_CHECKPOINT_FILES, removeState } from "../state/state-files.ts";
import { decodeChunk } from "./chunk-decoder.ts";
import { EffectRunner } from "./effect-runner.ts";
import type { SequentialOptions } from "./options.ts";

const NAME = "The patch";

/** Applies chunks one at a time, for callers that drive a `PatchReader` themselves. It holds the install until closed. */
export class SequentialApplier {
  readonly #workspace: Workspace;
  readonly #runner: EffectRunner;
  readonly #options: SequentialOptions;
  #interpreter: Interpreter;
  #isClosed = false;

  private constructor(workspace: Workspace, interpreter: Interpreter, options: SequentialOptions) {
    this.#workspace = workspace;
    this.#runner = new EffectRunner(workspace);
    this.#options = options;
    this.#interpreter = interpreter;
  }

  static async open(install: string | Install, options: SequentialOptions = {}): Promise<SequentialApplier> {
    checkArguments({ install });
    const run = new Run(checkOptions(options));
    try {
      const interpreter = new Interpreter(NAME, run.options);
      const workspace = await Workspace.lock(install, run);
      await removeState(workspace, [ALL_CHECKPOINT_FILES]).catch(workspace.closeAndThrow);
      return new SequentialApplier(workspace, interpreter, run.options);
    } catch (error) {
      await run.end();
      throw error;
    }
  }

  /** As the patch has set them so far. `platform` is missing if the patch named one that is not known. */
  get settings(): { platform: Platform | undefined; ignoreMissing: boolean; ignoreOldMismatch: boolean } {
    return { platform: PLATFORMS[this.#interpreter.platform], ...this.#interpreter.options };
  }

  /** A chunk with index 0 begins a patch, with platform and options afresh. Await each call before the next. */
  async applyChunk(record: ChunkRecord): Promise<void> {
    this.#workspace.run.throwIfStopped();
    if (this.#isClosed) throw invalidField("SequentialApplier", "it is closed.");
    if (record.index === 0) this.#interpreter = new Interpreter(NAME, this.#options);
    const effects = this.#interpreter.interpret(record);
    const { options } = this.#interpreter;
    await withChunkContext(NAME, record, () => this.#runner.run(effects, { ...options, ...decodeChunk(effects) }));
  }

  /** Hands all data to the system and closes the files, so that other programs can have them. */
  flush(): Promise<void> {
    return this.#workspace.files.closeAll();
  }

  /** Puts all data on disk. */
  syncAll(): Promise<void> {
    return this.#workspace.files.sync();
  }

  /** Syncs, unless `sync` is off, and lets go of the install. */
  close(): Promise<void> {
    this.#isClosed = true;
    const workspace = this.#workspace;
    return workspace
      .sync()
      .then(() => workspace.close(), workspace.closeAndThrow)
      .finally(() => workspace.run.end());
  }
}
