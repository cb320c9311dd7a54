// Applies one patch, chunk by chunk. Later chunks are read and inflated on threads while earlier ones are written, but
// every change reaches the install in the patch's order, and only after its chunk has been checked whole.
import { cancelled, OrderedQueue, type Run } from "@zipatch/common";
import {
  type Effect,
  Interpreter,
  PATCH_MAGIC,
  type PatchSettings,
  type RepositoryClues,
  withChunkContext,
} from "@zipatch/format/internal";
import { threadsFor } from "@zipatch/workers";
import { CHECKPOINT_SCHEMA_VERSION, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Checkpointer } from "../checkpoints/sink.ts";
import { type Decoded, decodeAhead, decodeChunk } from "./chunk-decoder.ts";
import type { ChunkRules, EffectRunner } from "./effect-runner.ts";
import type { ApplyObserver } from "./options.ts";
import type { OpenedPatch } from "./patch-input.ts";
import { agreesWith } from "./resume-chain.ts";
import { type ReadChunk, WriteJoiner } from "./write-joiner.ts";

/** This keeps the reader near the writer, so that a stop or a failure takes effect soon. */
const MAX_CHUNKS_AHEAD = 32;
/** Room for four retail chunks, each packed and decoded. A feed holds the same chunks until they are applied. */
const AHEAD_BYTES = 13 * 2 ** 20;

/** One patch of a chain, with all that it takes to apply it. */
export interface PatchContext {
  patch: OpenedPatch;
  precededBy: number;
  runner: EffectRunner;

  checkpointer: Checkpointer<SequentialCheckpoint>;
  /** Whether a checkpoint follows each block too. Blocks must then be written one by one, which is slower. */
  checkpointsBlocks: boolean;
  resumeFrom: SequentialCheckpoint | undefined;
  /** An earlier run may have applied the chunks from this one on. Deleting a missing file is no error for those. */
  mayRepeatFrom: number;
  /** Is asked before a chunk changes anything, and says whether it may. */
  approve(effects: Effect[], clues: RepositoryClues): Promise<boolean>;
  onRead(bytesRead: number): void;
}

type PatchOptions = PatchSettings & { observer?: ApplyObserver };

export function checkpointAt(
  context: PatchContext,
  nextChunkIndex = 0,
  bytesRead = PATCH_MAGIC.length,
): SequentialCheckpoint {
  const { patch, precededBy, runner } = context;
  const checkpoint: SequentialCheckpoint = {
    kind: "sequential",
    schemaVersion: CHECKPOINT_SCHEMA_VERSION,
    patchName: patch.name,
    precededBy,
    nextChunkIndex,
    bytesRead,
    lastWritten: runner.lastWritten,
  };
  // One is made for every chunk, and a spread would cost more than the rest of it.
  if (patch.size !== undefined) checkpoint.patchSize = patch.size;
  return checkpoint;
}

async function applyChunk(
  context: PatchContext,
  { record, place, state, blocksDone }: ReadChunk,
  decode: () => Decoded | Promise<Decoded>,
  { observer }: PatchOptions,
): Promise<void> {
  const { patch, runner, checkpointer } = context;
  const { index, tag, end } = record;
  const afterBlock: ChunkRules["afterBlock"] = ({ path, offset }, blockIndex, bytesWritten) =>
    checkpointer.record({
      ...checkpointAt(context, index, record.offset),
      lastWritten: undefined,
      inFlight: { path, offset, blockIndex, bytesWritten },
    });
  const ignoreMissing = state.ignoreMissing || index >= context.mayRepeatFrom;
  const rules = { ignoreMissing, blocksDone, afterBlock: context.checkpointsBlocks ? afterBlock : undefined };
  const { effects, content } = await withChunkContext(patch.name, place, decode);
  const isApproved = effects.length > 0 && (await context.approve(effects, state));
  await withChunkContext(patch.name, place, () => runner.run(isApproved ? effects : [], { ...rules, content }));
  // No checkpoint follows the last chunk of a patch that can seek, since a resumed run must have a chunk left to read.
  if (checkpointer.isWanted && !(patch.canSeek && record.chunk.type === "end")) {
    const checkpoint = checkpointAt(context, index + 1, end);
    if (patch.canSeek) checkpoint.state = state;
    await checkpointer.record(checkpoint);
  }
  if (record.chunk.type !== "end") patch.release?.(end);
  if ((await observer?.onChunkApplied({ patch: patch.name, index, tag, bytesRead: end })) === "stop") throw cancelled();
  context.onRead(end);
}

/**
 * Applies one patch. To resume, it seeks to the checkpoint, or else reads the chunks before that again, which restores
 * platform and options. Returns `undefined`, with nothing written, if the patch contradicts the checkpoint.
 */
export async function applyOnePatch(
  context: PatchContext,
  options: PatchOptions,
  run: Run,
): Promise<RepositoryClues | undefined> {
  const { patch, resumeFrom } = context;
  const seeksTo = patch.canSeek && resumeFrom?.state ? resumeFrom : undefined;
  const interpreter = new Interpreter(patch.name, options, seeksTo?.state);
  const start = seeksTo && { index: seeksTo.nextChunkIndex, offset: seeksTo.bytesRead };
  const pool = threadsFor(run, 0);
  // A stream of the caller's is not read beyond the chunk that is being applied.
  const readsAhead = pool.usesThreads && patch.canRewind;
  const queue = readsAhead
    ? new OrderedQueue<void>(run, { capacity: MAX_CHUNKS_AHEAD, sharedBytes: AHEAD_BYTES })
    : undefined;
  const reading = run.child();
  let lastApplied = Promise.resolve();
  const applyInTurn = (chunk: ReadChunk, decoded: Promise<Decoded>): Promise<void> => {
    // A failure to decode is thrown in its turn, and a failure to apply ends the wait for more chunks.
    decoded.catch(() => {});
    lastApplied = lastApplied.then(() => applyChunk(context, chunk, () => decoded, options));
    lastApplied.catch(() => reading.stop());
    return lastApplied;
  };
  const submit = async (chunk: ReadChunk | undefined): Promise<void> => {
    if (!chunk) return;
    const { bytes, start } = decodeAhead(chunk.effects, pool);
    const isQueued = await queue?.add({ bytes, start: (memory) => applyInTurn(chunk, start(memory)) });
    if (!isQueued) await applyChunk(context, chunk, () => decodeChunk(chunk.effects), options);
  };
  // An observer or a sink of the caller's hears of each chunk by itself.
  const joiner = readsAhead && !options.observer && !context.checkpointsBlocks ? new WriteJoiner() : undefined;
  try {
    for await (const record of patch.read(reading, start)) {
      await reading.yieldIfDue();
      const effects = interpreter.interpret(record);
      const resumed = resumeFrom && record.index <= resumeFrom.nextChunkIndex ? resumeFrom : undefined;
      if (resumed && !agreesWith(resumed, record, effects)) return undefined;
      if (resumed && record.index < resumed.nextChunkIndex) {
        context.onRead(record.end);
        continue;
      }
      const chunk = {
        record,
        place: record,
        effects,
        state: interpreter.state,
        blocksDone: resumed?.inFlight?.blockIndex,
      };
      if (joiner?.add(chunk)) continue;
      await submit(joiner?.take());
      if (!joiner?.add(chunk)) await submit(chunk);
    }
  } finally {
    reading.stop();
    // The chunks before a faulty one are applied, and an earlier failure is the one that counts.
    await submit(joiner?.take());
    await queue?.drain();
    await queue?.close();
  }
  return interpreter.clues;
}
