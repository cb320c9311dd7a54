import { setImmediate as nextTurn } from "node:timers/promises";
import {
  type ChunkRecord,
  cancelled,
  type Effect,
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

const LEAST_OVERLAPPED_BYTES = 2 ** 18;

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
  /** Is asked before a chunk changes anything, and says whether it may. */
  approve(effects: Effect[], clues: RepositoryClues): Promise<boolean>;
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
  const { link, runner, resumeFrom } = run;
  const { signal } = options;
  const interpreter = new Interpreter(link.name, options);
  let applying: Promise<void> | undefined;
  try {
    for await (const record of readChunks(link.open(), { name: link.name, crc32: nativeCodec.crc32, signal })) {
      await pace(record.index, signal);
      const effects = interpreter.interpret(record);
      const resumed = resumeFrom && record.index <= resumeFrom.nextChunkIndex ? resumeFrom : undefined;
      if (resumed && !agreesWith(resumed, record, effects)) return undefined;
      if (resumed && record.index < resumed.nextChunkIndex) {
        run.onRead(record.end);
        continue;
      }
      const content = await within(link, record, () => runner.decode(effects));
      await applying;
      const isApproved = effects.length > 0 && (await run.approve(effects, interpreter.clues));
      const ignoreMissing = interpreter.options.ignoreMissing || record.index >= run.mayRepeatFrom;
      const rules = { ignoreMissing, signal, blocksDone: resumed?.inFlight?.blockIndex };
      applying = applyChunk(run, record, { effects: isApproved ? effects : [], content, rules }, options.observer);
      // A large write goes on in the background while the next chunk is read and inflated.
      const overlaps = link.canRewind && content !== undefined && content.length >= LEAST_OVERLAPPED_BYTES;
      await (overlaps ? Promise.race([applying, nextTurn()]) : applying);
    }
  } finally {
    await applying;
  }
  return interpreter.clues;
}

async function within<T>({ name }: ChainLink, { index, offset }: ChunkRecord, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw locate(error, placeOfChunk(name, index, offset));
  }
}

async function applyChunk(
  run: PatchRun,
  record: ChunkRecord,
  { effects, content, rules }: { effects: Effect[]; content: Uint8Array | undefined; rules: ChunkRules },
  observer: ApplyObserver | undefined,
): Promise<void> {
  const [{ link, runner, checkpointer }, { index, tag, end }] = [run, record];
  const afterBlock: ChunkRules["afterBlock"] = ({ path, offset }, blockIndex, bytesWritten) =>
    checkpointer.record({
      ...checkpointAt(run, index, record.offset),
      lastWritten: undefined,
      inFlight: { path, offset, blockIndex, bytesWritten },
    });
  await within(link, record, () =>
    runner.run(effects, content, run.checkpointsBlocks ? { ...rules, afterBlock } : rules),
  );
  if (checkpointer.isWanted) await checkpointer.record(checkpointAt(run, index + 1, end));
  if ((await observer?.onChunkApplied({ patch: link.name, index, tag, bytesRead: end })) === "stop") throw cancelled();
  run.onRead(end);
}
