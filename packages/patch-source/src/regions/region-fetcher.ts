// Streams a plan's regions from a source to a consumer, which decodes and checks them. Regions travel in batches, and a
// window bounds the bytes that are fetched and not yet finished, so memory does not grow with the plan. Batches finish
// in any order, and are yielded in the plan's. The first failure stops all the others.

import {
  addErrorContext,
  hasCode,
  OrderedQueue,
  type QueuedWork,
  type Run,
  sumOf,
  throwIfCancelled,
} from "@zipatch/common";
import { type BatchInput, type FileRange, type PatchInfo, sourceExtent } from "@zipatch/format/internal";
import pLimit from "p-limit";
import type { PatchSource, ReadContext, SourceStats } from "../patch-source.ts";
import { addTraffic, isWorthResuming, noTraffic, type PatchRange, readAll, readContextOf } from "../patch-source.ts";
import { RefetchPolicy } from "../refetch.ts";
import { type Batch, batchOf, intoBatches, type Job, type Layout } from "./batches.ts";

/** A job whose bytes were bad, by its place in the batch. */
export interface Failure {
  index: number;
  error: Error;
}

/** Does something with fetched regions, whose bytes start at `positions` in `input`. */
export type Consumer<J> = (jobs: J[], input: BatchInput, positions: number[]) => Promise<Failure[]>;

interface PassOptions {
  /** Ends the pass early if the source says that it cannot seek. `sourceCanSeek` then tells. */
  needsSeeking?: boolean;
  /** The consumer keeps decoded bytes until their batch is yielded, so they count against the window. */
  holdsOutput?: boolean;
  /** The source is to keep each batch that passes its check, for a later run. */
  keepsChecked?: boolean;
  /** The consumer uses the patch bytes on this thread too, so the pool's threads do not read files by themselves. */
  needsInput?: boolean;
  /** The pool that the consumer hands its input to. Its threads read local patch files by themselves. */
  pool?: { usesThreads: boolean; capacity: number };
}

/** It leaves room below 32 MiB for the gaps that an HTTP source bridges. */
const WINDOW_BYTES = 30 * 2 ** 20;
/** A job costs memory even if it fetches nothing. */
const MIN_JOB_BYTES = 6144;

export class RegionFetcher {
  sourceCanSeek = true;
  readonly #source: PatchSource;
  readonly #patches: readonly PatchInfo[];
  readonly #run: Run;
  readonly #refetch: RefetchPolicy;
  readonly #statsBefore: SourceStats;
  /** The reads of each batch that has not been yielded yet. */
  readonly #unused = new Map<readonly Job[], PatchRange[]>();
  #bytesAsked = 0;
  #bytesReadByThreads = 0;
  #failure: unknown;

  constructor(source: PatchSource, patches: readonly PatchInfo[], run: Run) {
    this.#source = source;
    this.#patches = patches;
    this.#run = run.child();
    this.#refetch = new RefetchPolicy(source, run, 2);
    this.#statsBefore = { ...(source.stats ?? noTraffic()) };
  }

  /** This fetcher's share of the source's totals. */
  get stats(): SourceStats {
    const traffic = addTraffic(this.#source.stats ?? this.#statsBefore, this.#statsBefore, -1);
    // A source may keep no count.
    const bytesFetched = Math.max(traffic.bytesFetched, traffic.bytesDownloaded > 0 ? 0 : this.#bytesAsked);
    const retries = traffic.retries + this.#refetch.refetches;
    return { ...traffic, bytesFetched: bytesFetched + this.#bytesReadByThreads, retries };
  }

  /** Yields the jobs in batches, in their order, as they are finished. When it ends, no consumer is running. */
  async *pass<J extends Job>(jobs: Iterable<J>, consumer: Consumer<J>, options: PassOptions = {}): AsyncGenerator<J[]> {
    const pass = this.#run.child();
    const sharedBytes = options.pool?.usesThreads ? WINDOW_BYTES : undefined;
    const limit = pLimit(options.pool?.capacity ?? 1);
    // Batches that wait for the consumer are dropped when the run stops.
    const consume: Consumer<J> = (...batch) => limit(() => this.#run.yieldIfDue().then(() => consumer(...batch)));
    // While batches wait for the consumer there is no hurry, and reads that are made together share their requests.
    const holdsBack = (): boolean => limit.pendingCount > 0;
    const window = new OrderedQueue<J[]>(pass, { capacity: WINDOW_BYTES, sharedBytes, holdsBack });
    let isWhole = false;
    try {
      for await (const finished of window.results(this.#workOf(jobs, consume, options, pass))) {
        this.#unused.delete(finished);
        yield finished;
      }
      isWhole = true;
    } catch (error) {
      const isOnlyReordered = !this.sourceCanSeek && !this.#run.signal.aborted && hasCode(error, "Cancelled");
      if (isOnlyReordered) return;
      this.close();
      if (isWorthResuming(this.#failure ?? error)) await this.#source.keepUnused?.([...this.#unused.values()].flat());
      throw this.#failure ?? error;
    } finally {
      if (!isWhole && !pass.signal.aborted) this.close();
      pass.stop();
      this.#unused.clear();
      await window.close();
    }
  }

  /** Lets go of whatever the source holds for this fetcher. */
  close(): void {
    this.#run.stop();
  }

  *#workOf<J extends Job>(
    jobs: Iterable<J>,
    consume: Consumer<J>,
    options: PassOptions,
    pass: Run,
  ): Generator<QueuedWork<J[]>> {
    const { needsSeeking, holdsOutput, needsInput, pool } = options;
    const onCannotSeek = (): void => {
      this.sourceCanSeek = false;
      pass.stop();
    };
    const context = { ...readContextOf(this.#run), signal: pass.signal, ...(needsSeeking && { onCannotSeek }) };
    const threadsMayRead = pool?.usesThreads && !needsInput;
    for (const some of intoBatches(jobs)) {
      const batch = batchOf(some);
      const { inputBytes } = batch.layout;
      const files = threadsMayRead ? this.#findInFiles(batch.layout) : undefined;
      const feed = (memory: Uint8Array): Promise<J[]> =>
        files
          ? this.#feedFromFiles(batch, files, consume, context, options)
          : this.#feed(batch, memory, consume, context, options);
      const outputBytes = holdsOutput ? sumOf(some, ({ region }) => region.length) : 0;
      yield {
        cost: Math.max(inputBytes + outputBytes, some.length * MIN_JOB_BYTES),
        bytes: files ? 0 : inputBytes,
        start: (memory) =>
          feed(memory).catch((error) => {
            if (!(pass.signal.aborted && hasCode(error, "Cancelled"))) this.#fail(error);
            throw error;
          }),
      };
    }
  }

  /** A batch's input as ranges of local patches or of the download store, if all of it is there. */
  #findInFiles({ spans }: Layout): FileRange[] | undefined {
    const ranges: FileRange[] = [];
    for (const { patch, offset, length, at } of spans) {
      const parts = this.#source.fileRanges?.(patch, offset, length);
      if (!parts) return undefined;
      for (const part of parts) ranges.push({ ...part, at: at + part.at });
    }
    return ranges;
  }

  /** Lets threads read for themselves. What they cannot use goes through the source, which mends it or names the fault. */
  async #feedFromFiles<J extends Job>(
    batch: Batch<J>,
    ranges: FileRange[],
    consume: Consumer<J>,
    context: ReadContext,
    options: PassOptions,
  ): Promise<J[]> {
    const { jobs, layout } = batch;
    throwIfCancelled(context.signal);
    const failed = await consume(jobs, ranges, layout.positions).then(
      (failures) => failures.map(({ index }) => jobs[index]),
      (error) => {
        const isUnreadable = hasCode(error, "Io") && ranges.some(({ path }) => path === error.path);
        if (isUnreadable || hasCode(error, "PatchSourceTooShort")) return jobs;
        throw error;
      },
    );
    const rest = batchOf(failed);
    const bytesUsed = layout.inputBytes - rest.layout.inputBytes;
    this.#bytesReadByThreads += bytesUsed;
    this.#run.meter.bytesReadLocally += bytesUsed;
    if (failed.length > 0) await this.#feed(rest, new Uint8Array(rest.layout.inputBytes), consume, context, options);
    this.#unused.delete(rest.jobs);
    return jobs;
  }

  /** Gets a batch to the consumer, and then again whatever that finds bad. */
  async #feed<J extends Job>(
    batch: Batch<J>,
    memory: Uint8Array,
    consume: Consumer<J>,
    context: ReadContext,
    { keepsChecked, needsInput }: PassOptions,
  ): Promise<J[]> {
    for (let tries = 1, { jobs, layout } = batch; ; tries++) {
      const { spans, positions } = layout;
      throwIfCancelled(context.signal);
      const ranges = spans.map(({ patch, offset, length, at }) => ({
        patch,
        offset,
        into: memory.subarray(at, at + length),
      }));
      this.#unused.set(batch.jobs, ranges);
      await readAll(this.#source, ranges, this.#patches, context);
      this.#bytesAsked += layout.inputBytes;
      const failures = await consume(jobs, memory, positions);
      if (failures.length === 0 && keepsChecked) await this.#source.keepChecked?.(ranges);
      if (failures.length === 0) return batch.jobs;
      const bad = spans.flatMap(({ patch, at, length }, place) => {
        const failure = failures.find(({ index }) => positions[index] >= at && positions[index] < at + length);
        if (!failure) return [];
        const { name } = this.#patches[patch];
        return { patch: name, error: explain(name, jobs[failure.index], failure.error), range: ranges[place] };
      });
      this.#refetch.allowAnotherTry(bad, tries, `for ${jobs[failures[0].index].path}`);
      // Fetching only the bad jobs would put their bytes over those of the good ones.
      if (!needsInput) ({ jobs, layout } = batchOf(failures.map(({ index }) => jobs[index])));
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.close();
  }
}

function explain(patch: string, { path, region }: Job, error: Error): unknown {
  const place = `${patch} at offset ${sourceExtent(region)?.offset}, for ${path} at ${region.offset}`;
  return addErrorContext(error, place, "Get that patch again, or from another source.");
}
