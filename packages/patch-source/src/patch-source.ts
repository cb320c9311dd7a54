import {
  hasCode,
  ioError,
  type Run,
  requireInteger,
  sourceTooShort,
  throwIfCancelled,
  untilCancelled,
  ZiPatchError,
} from "@zipatch/common";
import type { FileRange, PatchInfo } from "@zipatch/format/internal";
import pLimit, { type LimitFunction } from "p-limit";

/** A range of a patch, and the memory that it goes to. */
export interface PatchRange {
  patch: number;
  offset: number;
  into: Uint8Array;
  /** @internal Told of each part of the patch that has come over the network, as soon as it is in `into`. */
  onDownloaded?(offset: number, length: number): void;
}

/** The same object comes with every read of one pass over a plan. */
export interface ReadContext {
  /** Aborted when the run ends, for whatever reason. */
  signal?: AbortSignal;
  onWarning?: (message: string) => void;
  /**
   * @internal The run that reads. It outlasts `signal` if there is a second pass, so a source may keep responses open.
   */
  run?: Run;
  /** @internal A source that finds that it cannot seek says so here. The caller then aborts `signal`, and reads in order. */
  onCannotSeek?: () => void;
}

/** Totals since the source was made. */
export interface SourceStats {
  /** From disk and network together. */
  bytesFetched: number;
  /** The share of `bytesFetched` that came over the network. */
  bytesDownloaded: number;
  requests: number;
  retries: number;
}

/** Where patch bytes come from. Only `read` is needed. */
export interface PatchSource {
  /** Fills `into` from `offset` of the chain's patch number `patch`, or rejects. Never a partial fill. */
  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void>;
  /** Takes many ranges at once, and gives a promise for each, in the same order. */
  readMany?(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[];
  /**
   * Told that bytes of a range failed their check, before they are read again. The range is the object that
   * `readMany` was given. Returning `true` asks for more than the usual two tries.
   */
  reportBad?(range: PatchRange): boolean | undefined;
  readonly stats?: SourceStats;
  /** @internal Whether the patch's server has failed earlier in the run. */
  isDown?(patch: number, run: Run): boolean;
  /** @internal Set by a source that never downloads. */
  readonly isLocal?: boolean;
  /** @internal Where a worker thread may read a range in place of asking the source. `at` counts from the range's start. */
  fileRanges?(patch: number, offset: number, length: number): FileRange[] | undefined;
  /** @internal The run has stopped before it used these ranges. Those that are `checked` have passed their check. */
  keepUnused?(ranges: readonly PatchRange[], checked?: readonly PatchRange[]): Promise<void>;
  /** @internal Whether a range is at hand, and passed its check in an earlier run. */
  hasChecked?(patch: number, offset: number, length: number): boolean;
  /** @internal These ranges have been read and checked, for a later run to use. */
  keepChecked?(ranges: readonly PatchRange[]): Promise<void>;
}

/** Whether a run that ends with this error will be run again as it is, so that its unused bytes are worth keeping. */
export const isWorthResuming = (error: unknown): boolean => hasCode(error, "Cancelled") || hasCode(error, "Network");

/** Whether a source may download, as far as can be told. */
export const isRemote = (source: PatchSource): boolean => source.stats !== undefined && !source.isLocal;

export const noTraffic = (): SourceStats => ({ bytesFetched: 0, bytesDownloaded: 0, requests: 0, retries: 0 });

export function addTraffic(a: SourceStats, b: SourceStats, sign = 1): SourceStats {
  const sum = noTraffic();
  for (const key of Object.keys(sum) as (keyof SourceStats)[]) sum[key] = a[key] + sign * b[key];
  return sum;
}

export function patchAt<Patch>(patches: readonly Patch[], patch: number): Patch {
  if (Number.isInteger(patch) && patch >= 0 && patch < patches.length) return patches[patch];
  const count = patches.length;
  throw new ZiPatchError("PatchIndexOutOfRange", `There is no patch ${patch} in a chain of ${count}.`, {
    patch,
    count,
  });
}

/** The checks that open every read. */
export function checkRead({ name, length }: PatchInfo, offset: number, requested: number, signal?: AbortSignal): void {
  throwIfCancelled(signal);
  requireInteger(`offset in ${name}`, offset, 0, Number.MAX_SAFE_INTEGER);
  if (length !== undefined && offset + requested > length) throw sourceTooShort(name, offset, requested);
}

const READS_AT_ONCE = 16;
const readLimits = new WeakMap<PatchSource, LimitFunction>();

/** Reads many ranges from any source. One that has only `read` gets a few at a time. */
export function readRanges(source: PatchSource, ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
  if (source.readMany) return source.readMany(ranges, context);
  const limit = readLimits.get(source) ?? pLimit(READS_AT_ONCE);
  readLimits.set(source, limit);
  return ranges.map(({ patch, offset, into }) =>
    limit(() => {
      throwIfCancelled(context.signal);
      const read = Promise.resolve(source.read(patch, offset, into, context.signal));
      context.run?.waitAtEnd(read);
      return untilCancelled(read, context.signal);
    }),
  );
}

export const readContextOf = (run: Run): ReadContext => ({
  run,
  signal: run.signal,
  onWarning: (message) => run.warn(message),
});

/** Fills all the ranges. It stops waiting on abort, even for a source that does not heed the signal. */
export async function readAll(
  source: PatchSource,
  ranges: readonly PatchRange[],
  patches: readonly PatchInfo[],
  context: ReadContext,
): Promise<void> {
  const reads = readRanges(source, ranges, context);
  const blamePatch = (): Promise<unknown> =>
    Promise.all(
      reads.map((read, index) =>
        read.catch((error) => Promise.reject(ioError("read", patches[ranges[index].patch].name, error))),
      ),
    );
  await untilCancelled(Promise.all(reads).catch(blamePatch), context.signal);
}
