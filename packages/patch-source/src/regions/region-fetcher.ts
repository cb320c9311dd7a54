import { cancelled, hasCode, onAbort, type RunOptions, throwIfCancelled } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import pLimit from "p-limit";
import type { PatchSource, ReadContext, SourceStats } from "../patch-source.ts";
import { BatchFeeder, type Consumer } from "./batch-feeder.ts";
import { type Batch, batchOf, intoBatches, type Job } from "./batches.ts";
import { TrafficMeter } from "./traffic-meter.ts";
import { Window } from "./window.ts";

interface PassOptions {
  /** Ends the pass early if the source says that it cannot seek. `sourceCanSeek` then tells. */
  needsSeeking?: boolean;
  /** The consumer keeps decoded bytes until their batch is yielded. */
  holdsOutput?: boolean;
  /** The consumer hands its input to worker threads. Only then may it be anything but bytes. */
  forThreads?: boolean;
  /** How many batches the consumer gets at once. Those that wait are dropped when the run stops. */
  atOnce?: number;
}

/** Where nothing is waited for, larger batches mean fewer messages. */
const LOCAL_BATCH_BYTES = 2 * 2 ** 20;

function* batchesOf<J extends Job>(jobs: Iterable<J>, mostBytes: number | undefined): Generator<Batch<J>, undefined> {
  for (const some of intoBatches(jobs, mostBytes)) yield batchOf(some);
}

/** Streams the regions of one run from a source to a consumer, many batches at a time. The first failure ends it. */
export class RegionFetcher {
  sourceCanSeek = true;
  readonly #source: PatchSource;
  readonly #meter: TrafficMeter;
  readonly #feeder: BatchFeeder;
  readonly #onWarning: RunOptions["onWarning"];
  readonly #stop = new AbortController();
  readonly #unsubscribe: () => void;
  #failure: unknown;

  constructor(source: PatchSource, patches: readonly PatchInfo[], { signal, onWarning }: RunOptions) {
    this.#source = source;
    this.#meter = new TrafficMeter(source);
    this.#feeder = new BatchFeeder(source, patches, this.#meter);
    this.#onWarning = onWarning;
    this.#unsubscribe = onAbort(signal, () => this.#fail(cancelled(signal?.reason)));
  }

  get stats(): SourceStats {
    return this.#meter.stats;
  }

  /** Yields the jobs in batches, in their order, as they are finished. When it ends, no consumer is running. */
  async *pass<J extends Job>(jobs: Iterable<J>, consumer: Consumer<J>, options: PassOptions = {}): AsyncGenerator<J[]> {
    const { needsSeeking = false, holdsOutput = false, forThreads = false, atOnce = 1 } = options;
    const context = this.#contextOfPass(needsSeeking);
    const consume = this.#limited(consumer, atOnce);
    const isLocal = (patch: number): boolean => forThreads && this.#source.localPath?.(patch) !== undefined;
    const batches = batchesOf(jobs, isLocal(0) ? LOCAL_BATCH_BYTES : undefined);
    const window = new Window({ isShared: forThreads, holdsOutput });
    const underWay: { jobs: J[]; isFinished: Promise<boolean> }[] = [];
    let next = batches.next().value;
    const refill = (): void => {
      for (; next; next = batches.next().value) {
        const isReadByThreads = forThreads && next.layout.spans.every(({ patch }) => isLocal(patch));
        const room = window.enter(next, isReadByThreads ? 0 : next.layout.inputBytes);
        if (!room) return;
        const feeding = this.#feeder.feed(next, isReadByThreads ? undefined : room, consume, context);
        underWay.push({ jobs: next.jobs, isFinished: this.#outcomeOf(feeding, context) });
      }
    };
    try {
      while (next || underWay.length > 0) {
        if (window.wantsMore) refill();
        if (!(await underWay[0].isFinished)) break;
        yield underWay.splice(0, 1)[0].jobs;
        window.releaseOldest();
      }
    } finally {
      if (underWay.length > 0 && !context.signal?.aborted) this.#fail(cancelled());
      await Promise.all(underWay.map(({ isFinished }) => isFinished));
    }
    if (underWay.length > 0 && this.#stop.signal.aborted) throw this.#failure ?? cancelled();
  }

  /** Lets go of whatever the source holds for this run. */
  close(): void {
    this.#unsubscribe();
    this.#stop.abort();
  }

  #contextOfPass(needsSeeking: boolean): ReadContext {
    const passStop = new AbortController();
    onAbort(this.#stop.signal, () => passStop.abort());
    const onCannotSeek = (): void => {
      this.sourceCanSeek = false;
      passStop.abort();
    };
    return {
      signal: passStop.signal,
      runSignal: this.#stop.signal,
      onWarning: this.#onWarning,
      onCannotSeek: needsSeeking ? onCannotSeek : undefined,
    };
  }

  #limited<J>(consumer: Consumer<J>, atOnce: number): Consumer<J> {
    const limit = pLimit(atOnce);
    return (...batch) =>
      limit(() => {
        throwIfCancelled(this.#stop.signal);
        return consumer(...batch);
      });
  }

  /** Says whether the batch was finished. One that is dropped with its pass is no failure. */
  async #outcomeOf(feeding: Promise<void>, { signal }: ReadContext): Promise<boolean> {
    try {
      await feeding;
      return true;
    } catch (error) {
      if (!(signal?.aborted && hasCode(error, "Cancelled"))) this.#fail(error);
      return false;
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#stop.abort();
  }
}
