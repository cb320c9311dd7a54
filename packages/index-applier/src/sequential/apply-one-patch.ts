import {
  cancelled,
  Interpreter,
  locate,
  PATCH_MAGIC,
  type PatchSettings,
  placeOfChunk,
  type RepositoryClues,
  readChunks,
} from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import { CHECKPOINT_SCHEMA_VERSION, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Checkpointer } from "../checkpoints/sink.ts";
import { pace } from "../pace.ts";
import type { ChunkRules, EffectRunner } from "./effect-runner.ts";
import type { ChainLink } from "./patch-input.ts";
import { agreesWith } from "./resume-chain.ts";

export interface ApplyObserver {
  /** Called after a chunk has succeeded. `bytesRead` is where it ends in its patch. `"stop"` cancels the run. */
  onChunkApplied(chunk: { patch: string; index: number; tag: string; bytesRead: number }): unknown;
}

export interface PatchRun {
  link: ChainLink;
  precededBy: number;
  runner: EffectRunner;
  checkpointer: Checkpointer<SequentialCheckpoint>;
  /** Whether a checkpoint follows each block too, which costs the large writes. */
  checkpointsBlocks: boolean;
  resumeFrom: SequentialCheckpoint | undefined;
  /** From this chunk on, an earlier run may have got past its checkpoint and deleted what is to be deleted. */
  mayRepeatFrom: number;
  onRead(bytesRead: number): void;
}

export function checkpointAt(
  { link, precededBy, runner: { lastWritten } }: PatchRun,
  nextChunkIndex = 0,
  bytesRead = PATCH_MAGIC.length,
): SequentialCheckpoint {
  const patch = { patchName: link.name, ...(link.size === undefined ? {} : { patchSize: link.size }), precededBy };
  return {
    kind: "sequential",
    schemaVersion: CHECKPOINT_SCHEMA_VERSION,
    ...patch,
    nextChunkIndex,
    bytesRead,
    lastWritten,
  };
}

/**
 * Applies one patch. To resume, it reads the chunks before the checkpoint again without applying them, which restores
 * platform and options. Returns `undefined`, with nothing written, if the patch contradicts the checkpoint.
 */
export async function applyOnePatch(
  run: PatchRun,
  options: PatchSettings & { signal?: AbortSignal; observer?: ApplyObserver },
): Promise<RepositoryClues | undefined> {
  const { link, runner, checkpointer, resumeFrom } = run;
  const { signal, observer } = options;
  const interpreter = new Interpreter(link.name, options);
  for await (const record of readChunks(link.open(), { name: link.name, crc32: nativeCodec.crc32, signal })) {
    const { index, tag, offset, end } = record;
    await pace(index, signal);
    const effects = interpreter.interpret(record);
    const resumed = resumeFrom && index <= resumeFrom.nextChunkIndex ? resumeFrom : undefined;
    if (resumed && !agreesWith(resumed, record, effects)) return undefined;
    if (!resumed || index === resumed.nextChunkIndex) {
      const afterBlock: ChunkRules["afterBlock"] = ({ path, offset: fileOffset }, blockIndex, bytesWritten) =>
        checkpointer.record({
          ...checkpointAt(run, index, offset),
          lastWritten: undefined,
          inFlight: { path, offset: fileOffset, blockIndex, bytesWritten },
        });
      const rules: ChunkRules = {
        ignoreMissing: interpreter.options.ignoreMissing || index >= run.mayRepeatFrom,
        signal,
        blocksDone: resumed?.inFlight?.blockIndex,
        afterBlock: run.checkpointsBlocks ? afterBlock : undefined,
      };
      await runner.run(effects, rules).catch((error) => {
        throw locate(error, placeOfChunk(link.name, index, offset));
      });
      if (checkpointer.isWanted) await checkpointer.record(checkpointAt(run, index + 1, end));
      if ((await observer?.onChunkApplied({ patch: link.name, index, tag, bytesRead: end })) === "stop")
        throw cancelled();
    }
    run.onRead(end);
  }
  return interpreter.clues;
}
