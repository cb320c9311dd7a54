import { cancelled, onAbort, type Run, sumOf } from "@zipatch/common";
import { Download } from "./download.ts";
import type { DrainOptions } from "./exchange.ts";
import { ForwardReader } from "./forward-reader.ts";
import { byStart, failReads, type Gap, mergeGaps, type RequestShape } from "./gaps.ts";
import type { Host } from "./host.ts";
import { gapPastEnd, RangeRequest, type Remote } from "./range-request.ts";
import type { RemoteFile } from "./remote-file.ts";

// A part costs about 100 bytes of framing and a request costs a round trip, so single ranges bridge wider gaps.
const SHAPES = { several: { maxRanges: 100, bridge: 512 }, single: { maxRanges: 1, bridge: 2 ** 14 } };

/** The reads of one patch by one run, and the requests that fill them. */
export class RangeQueue {
  readonly patch: number;
  readonly file: RemoteFile;
  /** The run whose reads these are. */
  readonly run: Run<DrainOptions>;
  readonly #remote: Remote;
  /** Called when this queue may have a request to start. */
  readonly #wake: () => void;
  readonly #unsubscribe: () => void;
  readonly #waiting: Gap[] = [];
  #requests = 0;
  /** A request is finding out what the host can do. Others wait, as each might bring the whole file. */
  #probing = false;
  #forward: ForwardReader | undefined;

  constructor(patch: number, remote: Remote, run: Run, wake: () => void) {
    this.patch = patch;
    this.#remote = remote;
    this.file = remote.file;
    this.run = run;
    this.#wake = wake;
    this.#unsubscribe = onAbort(run.signal, () => {
      // A request that drains may still fill parts of these reads, and rejects them when it ends.
      if (this.#requests === 0 || !this.run.options.drainsOnStop) this.rejectWaiting(cancelled(run.signal.reason));
      wake();
    });
  }

  get host(): Host {
    return this.#remote.host;
  }

  get isIdle(): boolean {
    return this.#waiting.length === 0 && this.#requests === 0;
  }

  /** The age of the oldest gap, if a request for it may start now. */
  get readyAge(): number | undefined {
    const isBusy = this.#probing || (this.#remote.host.modeFor(this.file) === "none" && this.#requests > 0);
    if (isBusy || this.#waiting.length === 0 || this.run.signal.aborted) return undefined;
    return this.#waiting.reduce((oldest, { age }) => Math.min(oldest, age), Number.POSITIVE_INFINITY);
  }

  add(gap: Gap): void {
    this.#waiting.push(gap);
  }

  rejectWaiting(error: unknown): void {
    failReads(this.#waiting, error);
  }

  /** Whether it keeps an answer open between reads, from a host that has no ranges. */
  get holdsConnection(): boolean {
    return this.#requests === 0 && !!this.#forward?.isOpen;
  }

  /**
   * It needs none if the host has no ranges and all its reads will be withdrawn, to come again in the patch's order.
   */
  get needsConnection(): boolean {
    return (
      this.#remote.host.modeFor(this.file) !== "none" || this.#waiting.some(({ read }) => !read.context.onCannotSeek)
    );
  }

  releaseConnection(): void {
    this.#forward?.close();
  }

  forgetKeptBytes(): void {
    this.#forward?.forget();
  }

  close(): void {
    this.#unsubscribe();
    this.#forward?.close();
  }

  /**
   * Uses one connection for the oldest gap and its neighbours, and says how many bytes it asked for by ranges.
   * On failure all waiting reads are rejected.
   */
  async serve(maxBytes: number): Promise<number> {
    const mode = this.#remote.host.modeFor(this.file);
    const shape = mode === "none" ? undefined : { ...SHAPES[mode], maxBytes };
    const gaps = shape ? this.#takeGaps(shape) : [];
    const bytes = sumOf(gaps, ({ start, end }) => end - start);
    this.#requests++;
    try {
      await (shape ? this.#fetchRanges(gaps, shape) : this.#readForward());
      return bytes;
    } catch (error) {
      if (this.run.signal.aborted) return bytes;
      failReads(gaps, error);
      this.rejectWaiting(error);
      throw error;
    } finally {
      this.#requests--;
      for (const gap of gaps) this.add(gap);
      if (this.run.signal.aborted && this.#requests === 0) this.rejectWaiting(cancelled(this.run.signal.reason));
    }
  }

  #takeGaps(shape: RequestShape): Gap[] {
    const waiting = this.#waiting.sort(byStart);
    const oldest = this.readyAge;
    const holdsOldest = (first: number, count: number): boolean =>
      waiting.slice(first, first + count).some(({ age }) => age === oldest);
    for (let first = 0; ; ) {
      const { count } = mergeGaps(waiting, first, shape);
      if (holdsOldest(first, count)) return waiting.splice(first, count);
      first += count;
    }
  }

  async #fetchRanges(gaps: Gap[], shape: RequestShape): Promise<void> {
    const request = new RangeRequest(this.#remote, gaps, shape);
    const { isProbe } = request;
    const endProbe = (): void => {
      if (isProbe) this.#probing = false;
      this.#wake();
    };
    this.#probing ||= isProbe;
    const wholeFile = await request.send(this.run, endProbe).finally(endProbe);
    if (!wholeFile) return;
    if (this.#remote.host.giveUpRanges(this.file)) {
      this.run.warn(`${this.file.url.origin} does not serve ranges, so patches are read from their start.`);
    }
    if (this.#forward) wholeFile.close();
    else this.#forward = new ForwardReader(() => this.#newDownload(), this.#newDownload().adopt(wholeFile));
  }

  async #readForward(): Promise<void> {
    for (const { read } of [...this.#waiting]) read.context.onCannotSeek?.();
    for (const gap of this.#waiting.splice(0)) {
      if (gap.read.context.signal?.aborted) failReads([gap], cancelled());
      else this.add(gap);
    }
    this.run.throwIfStopped();
    this.#forward ??= new ForwardReader(() => this.#newDownload());
    if (!(await this.#forward.drain(this.#waiting)) && this.#waiting.length > 0) {
      throw gapPastEnd(this.file, this.#waiting[this.#waiting.length - 1]);
    }
  }

  #newDownload(): Download {
    return new Download(this.#remote.client, this.file, this.run, true);
  }
}
