import {
  type BatchInput,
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
import pLimit from "p-limit";
import { intoBatches, type Job, type Layout, layOut } from "./batches.ts";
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
import { Ring } from "./ring.ts";

/** A job whose bytes were bad, by its place in the batch. */
export interface Failure {
  index: number;
  error: Error;
}

/** Does something with fetched regions, whose bytes start at `positions` in `input`. */
export type Consumer<J> = (jobs: J[], input: BatchInput, positions: number[]) => Promise<Failure[]>;

interface PassOptions {
  /** Lets a source that cannot seek end the pass with `OrderRequired`. */
  canReorder?: boolean;
  /** The consumer keeps decoded bytes until their batch is yielded, so they count against the window. */
  holdsOutput?: boolean;
  /** The consumer hands its input to worker threads. Only then may it be anything but bytes. */
  forThreads?: boolean;
  /** How many batches the consumer gets at once. Those that wait are dropped when the run stops. */
  atOnce?: number;
}

interface Batch<J> {
  jobs: J[];
  layout: Layout;
  /** Its share of the window. */
  cost: number;
}

/** Fetched and not yet finished. It leaves room below 32 MiB for the gaps that an HTTP source bridges. */
const WINDOW_BYTES = 30 * 2 ** 20;
/** The window is topped up in large steps, so that a source sees many ranges at once. */
const REFILL_BYTES = 8 * 2 ** 20;
/** Where nothing is waited for, larger batches mean fewer messages. */
const LOCAL_BATCH_BYTES = 2 * 2 ** 20;
/** A job costs memory even if it fetches nothing. */
const LEAST_JOB_BYTES = 6144;
const USUAL_TRIES = 2;
const MOST_TRIES = 64;

function* costed<J extends Job>(
  all: Iterable<J>,
  batchBytes: number | undefined,
  holdsOutput = false,
): Generator<Batch<J>, undefined> {
  for (const jobs of intoBatches(all, batchBytes)) {
    const layout = layOut(jobs);
    const held = holdsOutput ? sumOf(jobs, ({ region }) => region.length) : 0;
    yield { jobs, layout, cost: Math.max(layout.inputBytes + held, jobs.length * LEAST_JOB_BYTES) };
  }
}

/** Streams regions from a source to a consumer through a bounded window, and fetches bad bytes again. */
export class RegionFetcher {
  readonly #source: PatchSource;
  readonly #patches: readonly PatchInfo[];
  readonly #options: RunOptions;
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

  get stats(): SourceStats {
    const traffic = addTraffic(this.#source.stats ?? this.#statsBefore, this.#statsBefore, -1);
    // A source may keep no count, and does not see what threads read for themselves.
    const bytesFetched =
      traffic.bytesDownloaded > 0 ? traffic.bytesFetched : Math.max(traffic.bytesFetched, this.#bytesAsked);
    return { ...traffic, bytesFetched, retries: traffic.retries + this.#refetches };
  }

  /** Yields the jobs in batches, in their order, as they are finished. When it ends, no consumer is running. */
  async *run<J extends Job>(jobs: Iterable<J>, consumer: Consumer<J>, pass: PassOptions = {}): AsyncGenerator<J[]> {
    const limit = pLimit(pass.atOnce ?? 1);
    const consume: Consumer<J> = (...batch) =>
      limit(() => {
        throwIfCancelled(this.#stop.signal);
        return consumer(...batch);
      });
    const context = {
      signal: this.#stop.signal,
      onWarning: this.#options.onWarning,
      canReorder: pass.canReorder ?? false,
    };
    const ring = pass.forThreads ? new Ring(WINDOW_BYTES) : undefined;
    const batches = costed(jobs, ring && this.#source.localPath?.(0) ? LOCAL_BATCH_BYTES : undefined, pass.holdsOutput);
    const window: (Batch<J> & { outcome: Promise<unknown> })[] = [];
    let next = batches.next().value;
    let free = WINDOW_BYTES;
    let keepSource = false;
    const refill = (): void => {
      for (; next && next.cost <= free; next = batches.next().value) {
        const isLocal = ring && next.layout.spans.every(({ patch }) => this.#source.localPath?.(patch));
        const room = ring ? ring.take(isLocal ? 0 : next.layout.inputBytes) : new Uint8Array(next.layout.inputBytes);
        if (!room) return;
        window.push({ ...next, outcome: this.#attempt(next, isLocal ? undefined : room, consume, context) });
        free -= next.cost;
      }
    };
    try {
      while (next || window.length > 0) {
        if (free >= REFILL_BYTES) refill();
        const outcome = await window[0].outcome;
        keepSource = outcome instanceof OrderRequired;
        if (outcome !== undefined) throw this.#failure ?? outcome;
        const [finished] = window.splice(0, 1);
        ring?.releaseOldest();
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

  /** Resolves to the batch's error, if it has one. Without `room`, threads read the patch files themselves. */
  async #attempt<J extends Job>(
    batch: Batch<J>,
    room: Uint8Array | undefined,
    consume: Consumer<J>,
    context: ReadContext,
  ): Promise<unknown> {
    try {
      for (let [{ jobs, layout }, tries] = [batch, 1]; ; tries++) {
        throwIfCancelled(this.#stop.signal);
        const ranges = room && (await this.#fetch(layout, room, context));
        const input =
          room ?? layout.spans.map((span) => ({ ...span, path: this.#source.localPath?.(span.patch) ?? "" }));
        this.#bytesAsked += layout.inputBytes;
        const failures = await consume(jobs, input, layout.positions);
        if (failures.length === 0) return undefined;
        const hopeless = ranges ? this.#reportBad(failures, layout, ranges) : failures[0];
        const { index, error } = hopeless ?? failures[0];
        if (tries >= (hopeless ? USUAL_TRIES : MOST_TRIES)) throw this.#explain(jobs[index], error);
        this.#warnOfBadBytes(jobs[index]);
        this.#refetches++;
        jobs = failures.map((failure) => jobs[failure.index]);
        layout = layOut(jobs);
      }
    } catch (error) {
      if (!(error instanceof OrderRequired)) this.#fail(error);
      return error;
    }
  }

  async #fetch({ spans }: Layout, input: Uint8Array, context: ReadContext): Promise<PatchRange[]> {
    const ranges = spans.map(({ patch, offset, length, at }) => ({
      patch,
      offset,
      into: input.subarray(at, at + length),
    }));
    const reads = readRanges(this.#source, ranges, context).map((read, index) =>
      read.catch((error) => {
        throw error instanceof OrderRequired ? error : ioError("read", this.#patches[ranges[index].patch].name, error);
      }),
    );
    await untilCancelled(Promise.all(reads), this.#stop.signal);

    return ranges;
  }

  /** Tells the source which of its ranges were bad. Returns a failure for which it has nothing else to try. */
  #reportBad(failures: Failure[], { spans, positions }: Layout, ranges: PatchRange[]): Failure | undefined {
    let hopeless: Failure | undefined;
    for (const [place, { at, length }] of spans.entries()) {
      const failure = failures.find(({ index }) => positions[index] >= at && positions[index] < at + length);
      if (failure && !this.#source.reportBad?.(ranges[place])) hopeless ??= failure;
    }
    return hopeless;
  }

  #warnOfBadBytes({ path, region }: Job): void {
    if (this.#patchesWarnedOf.has(region.patch)) return;
    this.#patchesWarnedOf.add(region.patch);
    const { name } = this.#patches[region.patch];
    this.#options.onWarning?.(`Bytes of ${name} for ${path} failed their check. Fetching them again.`);
  }

  #explain({ path, region }: Job, error: Error): unknown {
    const from = `${this.#patches[region.patch].name} at offset ${sourceExtent(region)?.offset}`;
    return locate(error, `${from}, for ${path} at ${region.offset}`, "Get that patch again, or from another source.");
  }
}
