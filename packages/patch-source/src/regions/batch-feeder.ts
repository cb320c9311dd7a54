import { ioError, locate, throwIfCancelled, untilCancelled } from "@zipatch/common";
import { type BatchInput, type PatchInfo, sourceExtent } from "@zipatch/format/internal";
import { type PatchRange, type PatchSource, type ReadContext, readRanges } from "../patch-source.ts";
import { type Batch, batchOf, type Job, type Layout } from "./batches.ts";
import type { TrafficMeter } from "./traffic-meter.ts";

/** A job whose bytes were bad, by its place in the batch. */
export interface Failure {
  index: number;
  error: Error;
}

/** Does something with fetched regions, whose bytes start at `positions` in `input`. */
export type Consumer<J> = (jobs: J[], input: BatchInput, positions: number[]) => Promise<Failure[]>;

const USUAL_TRIES = 2;
/** While the source has other copies to try. */
const MOST_TRIES = 64;

/** Gets one batch after another from a source to a consumer, and fetches again what that finds bad. */
export class BatchFeeder {
  readonly #source: PatchSource;
  readonly #patches: readonly PatchInfo[];
  readonly #meter: TrafficMeter;
  readonly #patchesWarnedOf = new Set<number>();

  constructor(source: PatchSource, patches: readonly PatchInfo[], meter: TrafficMeter) {
    this.#source = source;
    this.#patches = patches;
    this.#meter = meter;
  }

  /** Without `room`, the consumer's threads read the patch files themselves. */
  async feed<J extends Job>(
    batch: Batch<J>,
    room: Uint8Array | undefined,
    consume: Consumer<J>,
    context: ReadContext,
  ): Promise<void> {
    let left = batch;
    for (let tries = 1; ; tries++) {
      const { jobs, layout } = left;
      throwIfCancelled(context.signal);
      const ranges = room && (await this.#fetch(layout, room, context));
      this.#meter.bytesAsked += layout.inputBytes;
      const failures = await consume(jobs, room ?? this.#inFiles(layout), layout.positions);
      if (failures.length === 0) return;
      const hopeless = ranges ? this.#reportBad(failures, layout, ranges) : failures[0];
      const { index, error } = hopeless ?? failures[0];
      if (tries >= (hopeless ? USUAL_TRIES : MOST_TRIES)) throw this.#explain(jobs[index], error);
      this.#warnOfBadBytes(jobs[index], context);
      this.#meter.refetches++;
      left = batchOf(failures.map((failure) => jobs[failure.index]));
    }
  }

  #inFiles({ spans }: Layout): BatchInput {
    return spans.map((span) => ({ ...span, path: this.#source.localPath?.(span.patch) ?? "" }));
  }

  async #fetch({ spans }: Layout, room: Uint8Array, context: ReadContext): Promise<PatchRange[]> {
    const ranges = spans.map(({ patch, offset, length, at }) => ({
      patch,
      offset,
      into: room.subarray(at, at + length),
    }));
    const reads = readRanges(this.#source, ranges, context).map((read, index) =>
      read.catch((error) => {
        throw ioError("read", this.#patches[ranges[index].patch].name, error);
      }),
    );
    await untilCancelled(Promise.all(reads), context.signal);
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

  #warnOfBadBytes({ path, region }: Job, { onWarning }: ReadContext): void {
    if (this.#patchesWarnedOf.has(region.patch)) return;
    this.#patchesWarnedOf.add(region.patch);
    const { name } = this.#patches[region.patch];
    onWarning?.(`Bytes of ${name} for ${path} failed their check. Fetching them again.`);
  }

  #explain({ path, region }: Job, error: Error): unknown {
    const from = `${this.#patches[region.patch].name} at offset ${sourceExtent(region)?.offset}`;
    return locate(error, `${from}, for ${path} at ${region.offset}`, "Get that patch again, or from another source.");
  }
}
