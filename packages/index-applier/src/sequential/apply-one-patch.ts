import { cancelled } from "@zipatch/common";
import {
  type ChunkRecord,
  type Effect,
  Interpreter,
  type InterpreterState,
  PATCH_MAGIC,
  type PatchSettings,
  type RepositoryClues,
  withinChunk,
} from "@zipatch/format/internal";
import { CHECKPOINT_SCHEMA_VERSION, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Checkpointer } from "../checkpoints/sink.ts";
import { pace } from "../pace.ts";
import { type Decoded, type DecoderAhead, decodeChunk } from "./chunk-decoder.ts";
import type { ChunkRules, EffectRunner } from "./effect-runner.ts";
import type { ApplyObserver } from "./options.ts";
import type { ChainLink } from "./patch-input.ts";
import { agreesWith } from "./resume-chain.ts";

/** So that a stop or a failure is never far behind the reader. */
const MOST_CHUNKS_AHEAD = 256;

/** One patch of a chain, with all that it takes to apply it. */
export interface PatchTurn {
  link: ChainLink;
  precededBy: number;
  runner: EffectRunner;
  /** Without it, each chunk is written before the next is read. */
  ahead: DecoderAhead | undefined;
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

type PatchOptions = PatchSettings & { signal?: AbortSignal; observer?: ApplyObserver };

/** A chunk that has been read, and what the patch had set by then. */
interface ReadChunk {
  record: ChunkRecord;
  state: InterpreterState;
  blocksDone: number | undefined;
}

export function checkpointAt(
  turn: PatchTurn,
  nextChunkIndex = 0,
  bytesRead = PATCH_MAGIC.length,
): SequentialCheckpoint {
  const { link, precededBy, runner } = turn;
  return {
    kind: "sequential",
    schemaVersion: CHECKPOINT_SCHEMA_VERSION,
    patchName: link.name,
    ...(link.size !== undefined && { patchSize: link.size }),
    precededBy,
    nextChunkIndex,
    bytesRead,
    lastWritten: runner.lastWritten,
  };
}

async function applyChunk(
  turn: PatchTurn,
  { record, state, blocksDone }: ReadChunk,
  decode: () => Decoded | Promise<Decoded>,
  { signal, observer }: PatchOptions,
): Promise<void> {
  const { link, runner, checkpointer } = turn;
  const { index, tag, end } = record;
  const afterBlock: ChunkRules["afterBlock"] = ({ path, offset }, blockIndex, bytesWritten) =>
    checkpointer.record({
      ...checkpointAt(turn, index, record.offset),
      lastWritten: undefined,
      inFlight: { path, offset, blockIndex, bytesWritten },
    });
  const ignoreMissing = state.ignoreMissing || index >= turn.mayRepeatFrom;
  const rules = { ignoreMissing, signal, blocksDone, afterBlock: turn.checkpointsBlocks ? afterBlock : undefined };
  const { effects, content } = await withinChunk(link.name, record, decode);
  const isApproved = effects.length > 0 && (await turn.approve(effects, state));
  await withinChunk(link.name, record, () => runner.run(isApproved ? effects : [], content, rules));
  // A patch that is resumed by seeking must have a chunk left to read.
  if (checkpointer.isWanted && !(link.canSeek && record.chunk.type === "end")) {
    await checkpointer.record({ ...checkpointAt(turn, index + 1, end), ...(link.canSeek && { state }) });
  }
  if ((await observer?.onChunkApplied({ patch: link.name, index, tag, bytesRead: end })) === "stop") throw cancelled();
  turn.onRead(end);
}

/** Applies chunks in order, while later ones are read and inflated. */
class ChunkQueue {
  readonly #turn: PatchTurn;
  readonly #options: PatchOptions;
  readonly #applying: Promise<void>[] = [];
  readonly #failed = new AbortController();

  constructor(turn: PatchTurn, options: PatchOptions) {
    this.#turn = turn;
    this.#options = options;
  }

  /** Aborted once a chunk has failed, so that nothing waits for more. */
  get failed(): AbortSignal {
    return this.#failed.signal;
  }

  /** Resolves once the reader's memory is free again. */
  async add(chunk: ReadChunk, effects: Effect[]): Promise<void> {
    const { ahead } = this.#turn;
    let decoding = this.#applying.length < MOST_CHUNKS_AHEAD ? ahead?.take(effects) : undefined;
    while (!decoding && this.#applying.length > 0) {
      await this.#applying[0];
      decoding = ahead?.take(effects);
    }
    if (!decoding) return applyChunk(this.#turn, chunk, () => decodeChunk(effects), this.#options);
    const decoded = decoding;
    // It is awaited in its turn, unless a chunk before it fails.
    decoded.catch(() => {});
    const before = this.#applying.at(-1) ?? Promise.resolve();
    const applied = before.then(async () => {
      await applyChunk(this.#turn, chunk, () => decoded, this.#options);
      // At once, so that the next chunks get memory that is still in the processor's cache.
      ahead?.releaseOldest();
      this.#applying.shift();
    });
    applied.catch(() => this.#failed.abort());
    this.#applying.push(applied);
  }

  async drain(): Promise<void> {
    await this.#applying.at(-1);
  }
}

/**
 * Applies one patch. To resume, it seeks to the checkpoint, or else reads the chunks before that again, which restores
 * platform and options. Returns `undefined`, with nothing written, if the patch contradicts the checkpoint.
 */
export async function applyOnePatch(turn: PatchTurn, options: PatchOptions): Promise<RepositoryClues | undefined> {
  const { link, resumeFrom } = turn;
  const seeksTo = link.canSeek && resumeFrom?.state ? resumeFrom : undefined;
  const interpreter = new Interpreter(link.name, options, seeksTo?.state);
  const queue = new ChunkQueue(turn, options);
  const start = seeksTo && { index: seeksTo.nextChunkIndex, offset: seeksTo.bytesRead };
  const signal = AbortSignal.any([queue.failed, ...(options.signal ? [options.signal] : [])]);
  try {
    for await (const record of link.read(signal, start)) {
      await pace(record.index, signal);
      const effects = interpreter.interpret(record);
      const resumed = resumeFrom && record.index <= resumeFrom.nextChunkIndex ? resumeFrom : undefined;
      if (resumed && !agreesWith(resumed, record, effects)) return undefined;
      if (resumed && record.index < resumed.nextChunkIndex) turn.onRead(record.end);
      else await queue.add({ record, state: interpreter.state, blocksDone: resumed?.inFlight?.blockIndex }, effects);
    }
  } finally {
    // The chunks before a faulty one are applied, and an earlier failure is the one that counts.
    await queue.drain();
  }
  return interpreter.clues;
}
