import {
  cancelled,
  ioError,
  locate,
  onAbort,
  type PatchInfo,
  type RunOptions,
  sourceExtent,
  sumOf,
  throwIfCancelled,
  untilCancelled,
} from "@zipatch/format/internal";
import { intoBatches, type Job, type Layout, layOut } from "./batches.ts";
import { BufferPool } from "./buffer-pool.ts";
import {
  addTraffic,
  noTraffic,
  OrderRequired,
  type PatchRange,
  type PatchSource,
  type ReadContext,
  readRanges,
  type SourceStats,
} from "./patch-source.ts";

/** Does something with fetched regions. It gives the input back, and names the jobs whose bytes were bad. */
export type Consumer<J> = (
  jobs: J[],
  input: Uint8Array,
  positions: number[],
) => Promise<{ input: Uint8Array; failures: { index: number; error: Error }[] }>;

interface PassOptions {
  /** Lets a source that cannot seek end the pass with `OrderRequired`. */
  canReorder?: boolean;
  /** The consumer keeps decoded bytes until their batch is yielded, so they count against the window. */
  holdsOutput?: boolean;
}

/** Fetched and not yet finished. It leaves room below 32 MiB for the gaps that an HTTP source bridges. */
const WINDOW_BYTES = 30 * 2 ** 20;
/** The window is topped up in large steps, so that a source sees many ranges at once. */
const REFILL_BYTES = 8 * 2 ** 20;
/** A job costs memory even if it fetches nothing. */
const LEAST_JOB_BYTES = 2048;
const [USUAL_TRIES, MOST_TRIES] = [2, 64];

/** Streams regions from a source to a consumer through a bounded window, and fetches bad bytes again. */
export class RegionFetcher {
  readonly #source: PatchSource;
  readonly #patches: readonly PatchInfo[];
  readonly #options: RunOptions;
  readonly #buffers = new BufferPool();
  readonly #stop = new AbortController();
  readonly #unsubscribe: () => void;
  readonly #statsBefore: SourceStats;
  readonly #patchesWarnedOf = new Set<number>();
  #bytesAsked = 0;
  #refetches = 0;
  #failure: unknown;

  constructor(source: PatchSource, patches: readonly PatchInfo[], options: RunOptions) {
    this.#source = source;
    this.#patches = patches;
    this.#options = options;
    this.#statsBefore = { ...(source.stats ?? noTraffic()) };
    this.#unsubscribe = onAbort(options.signal, () => this.#fail(cancelled(options.signal?.reason)));
  }

  /** Aborted at the first failure, so that work which has not begun can be skipped. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  get stats(): SourceStats {
    const traffic = addTraffic(this.#source.stats ?? this.#statsBefore, this.#statsBefore, -1);
    // A source that keeps no count gave at least what was asked of it.
    const bytesFetched = traffic.bytesFetched || this.#bytesAsked;
    return { ...traffic, bytesFetched, retries: traffic.retries + this.#refetches };
  }

  /** Yields the jobs in batches, in their order, as they are finished. When it ends, no consumer is running. */
  async *run<J extends Job>(jobs: Iterable<J>, consume: Consumer<J>, pass: PassOptions = {}): AsyncGenerator<J[]> {
    const context = { signal: this.signal, onWarning: this.#options.onWarning, canReorder: pass.canReorder ?? false };
    const batches = intoBatches(jobs);
    const prepare = (): { jobs: J[]; layout: Layout; cost: number } | undefined => {
      const { done, value } = batches.next();
      if (done) return undefined;
      const [layout, held] = [layOut(value), pass.holdsOutput ? sumOf(value, ({ region }) => region.length) : 0];
      return { jobs: value, layout, cost: Math.max(layout.inputBytes + held, value.length * LEAST_JOB_BYTES) };
    };
    const window: { jobs: J[]; cost: number; outcome: Promise<unknown> }[] = [];
    let [next, free, keepSource] = [prepare(), WINDOW_BYTES, false];
    try {
      while (next || window.length > 0) {
        if (free >= REFILL_BYTES) {
          for (; next && (next.cost <= free || window.length === 0); next = prepare()) {
            window.push({ jobs: next.jobs, cost: next.cost, outcome: this.#attempt(next, consume, context) });
            free -= next.cost;
          }
        }
        const outcome = await window[0].outcome;
        keepSource = outcome instanceof OrderRequired;
        if (outcome !== undefined) throw this.#failure ?? outcome;
        const [finished] = window.splice(0, 1);
        yield finished.jobs;
        free += finished.cost;
      }
    } finally {
      if (window.length > 0 && !keepSource) this.#fail(cancelled());
      await Promise.all(window.map(({ outcome }) => outcome));
    }
  }

  /** Lets go of whatever the source holds for this run. */
  close(): void {
    this.#unsubscribe();
    this.#stop.abort();
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#stop.abort();
  }

  /** Resolves to the batch's error, if it has one. */
  async #attempt<J extends Job>(
    { jobs, layout }: { jobs: J[]; layout: Layout },
    consume: Consumer<J>,
    context: ReadContext,
  ): Promise<unknown> {
    try {
      for (let tries = 1; ; tries++) {
        const { input, ranges } = await this.#fetch(layout, context);
        const result = await consume(jobs, input, layout.positions);
        this.#buffers.give(result.input);
        if (result.failures.length === 0) return undefined;
        const failed = result.failures.map(({ index, error }) => ({
          job: jobs[index],
          error,
          at: layout.positions[index],
        }));
        const hopeless = this.#reportBad(failed, layout, ranges);
        if (tries >= MOST_TRIES || (hopeless && tries >= USUAL_TRIES)) throw this.#explain(hopeless ?? failed[0]);
        this.#warnOfBadBytes(failed[0].job);
        this.#refetches++;
        jobs = failed.map(({ job }) => job);
        layout = layOut(jobs);
      }
    } catch (error) {
      if (!(error instanceof OrderRequired)) this.#fail(error);
      return error;
    }
  }

  async #fetch(layout: Layout, context: ReadContext): Promise<{ input: Uint8Array; ranges: PatchRange[] }> {
    throwIfCancelled(this.signal);
    const input = this.#buffers.take(layout.inputBytes);
    const ranges = layout.spans.map(({ patch, offset, length, at }) => ({
      patch,
      offset,
      length,
      into: input.subarray(at, at + length),
    }));
    const reads = readRanges(this.#source, ranges, context).map((read, index) =>
      read.catch((error) => {
        throw error instanceof OrderRequired ? error : ioError("read", this.#patches[ranges[index].patch].name, error);
      }),
    );
    await untilCancelled(Promise.all(reads), this.signal);
    this.#bytesAsked += layout.inputBytes;
    return { input, ranges };
  }

  /** Tells the source which of its ranges were bad. Returns a failure for which it has nothing else to try. */
  #reportBad<Failure extends { at: number }>(
    failed: Failure[],
    layout: Layout,
    ranges: PatchRange[],
  ): Failure | undefined {
    let hopeless: Failure | undefined;
    for (const [index, span] of layout.spans.entries()) {
      const failure = failed.find(({ at }) => at >= span.at && at < span.at + span.length);
      if (failure && !this.#source.reportBad?.(ranges[index])) hopeless ??= failure;
    }
    return hopeless;
  }

  #warnOfBadBytes({ path, region }: Job): void {
    if (this.#patchesWarnedOf.has(region.patch)) return;
    this.#patchesWarnedOf.add(region.patch);
    const { name } = this.#patches[region.patch];
    this.#options.onWarning?.(`Bytes of ${name} for ${path} failed their check. Fetching them again.`);
  }

  #explain({ job: { path, region }, error }: { job: Job; error: Error }): unknown {
    const from = `${this.#patches[region.patch].name} at offset ${sourceExtent(region)?.offset}`;
    return locate(error, `${from}, for ${path} at ${region.offset}`, "Get that patch again, or from another source.");
  }
}
