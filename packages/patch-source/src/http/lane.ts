import { cancelled, onAbort, sourceTooShort, throwIfCancelled } from "@zipatch/format/internal";
import { OrderRequired, type ReadContext } from "../patch-source.ts";
import { PartParser } from "./byteranges.ts";
import type { HttpClient } from "./client.ts";
import { Download } from "./download.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, printable } from "./failures.ts";
import { ForwardReader } from "./forward-reader.ts";
import { byStart, failReads, fillGaps, type Gap, mergeGaps, type RequestShape } from "./gaps.ts";
import { boundaryOf, isWebPage, isWholeFile, type RemoteFile } from "./remote-file.ts";

/** What a host has shown that it can do. It only ever steps down. */
export interface Host {
  ranges: "several" | "single" | "none";
  /** The most ranges in a request that it has answered with a 206, as 0, 1 or 2 for more. */
  proven: number;
}

const REFUSALS = [400, 403, 416, 431, 501];
/** A host that fails this often, and has never served several ranges, may be failing because of them. */
const TRIES_BEFORE_SINGLE = 4;
// A part costs about 100 bytes of framing, and a request a round trip.
const SHAPES = { several: { mostRanges: 100, bridge: 512 }, single: { mostRanges: 1, bridge: 2 ** 14 } };

/** The reads of one patch by one run, and the requests that fill them. */
export class Lane {
  readonly file: RemoteFile;
  readonly context: ReadContext;
  readonly #client: HttpClient;
  readonly #host: Host;
  /** Called when the lane may have a request to start. */
  readonly #wake: () => void;
  readonly #unsubscribe: () => void;
  readonly #waiting: Gap[] = [];
  #requests = 0;
  /** A request is finding out what the host can do. Others wait, as each might bring the whole file. */
  #probing = false;
  #forward: ForwardReader | undefined;

  constructor(client: HttpClient, host: Host, file: RemoteFile, context: ReadContext, wake: () => void) {
    this.#client = client;
    this.#host = host;
    this.file = file;
    this.context = context;
    this.#wake = wake;
    this.#unsubscribe = onAbort(context.signal, () => {
      this.rejectWaiting(cancelled(context.signal?.reason));
      wake();
    });
  }

  get isIdle(): boolean {
    return this.#waiting.length === 0 && this.#requests === 0;
  }

  /** The age of the oldest gap, if a request for it may start now. */
  get readyAge(): number | undefined {
    const isBusy = this.#probing || (this.#host.ranges === "none" && this.#requests > 0);
    if (isBusy || this.#waiting.length === 0) return undefined;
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

  /** Uses one connection for the oldest gap and its neighbours. On failure all waiting reads are rejected. */
  async serve(mostBytes: number): Promise<void> {
    const gaps = this.#host.ranges === "none" ? [] : this.#takeGaps({ ...SHAPES[this.#host.ranges], mostBytes });
    this.#requests++;
    try {
      if (this.#host.ranges === "none") await this.#readForward();
      else await this.#fetchRanges(gaps, mostBytes);
    } catch (error) {
      failReads(gaps, error);
      this.rejectWaiting(error);
      throw error;
    } finally {
      this.#requests--;
      for (const gap of gaps) this.add(gap);
    }
  }

  #takeGaps(shape: RequestShape): Gap[] {
    const [waiting, oldest] = [this.#waiting.sort(byStart), this.readyAge];
    const holdsOldest = (first: number, count: number): boolean =>
      waiting.slice(first, first + count).some(({ age }) => age === oldest);
    for (let first = 0; ; ) {
      const { count } = mergeGaps(waiting, first, shape);
      if (holdsOldest(first, count)) return waiting.splice(first, count);
      first += count;
    }
  }

  /** Returns when an answer has filled some gaps, or the host has stepped down. The rest wait their turn again. */
  async #fetchRanges(gaps: Gap[], mostBytes: number): Promise<void> {
    const [host, { signal }] = [this.#host, this.context];
    const mode = host.ranges;
    if (mode === "none") return;
    const rangesOf = (): [number, number][] => mergeGaps(gaps, 0, { ...SHAPES[mode], mostBytes }).ranges;
    const isProbe = host.proven < Math.min(2, rangesOf().length);
    const endProbe = (): void => {
      if (isProbe) this.#probing = false;
      this.#wake();
    };
    this.#probing ||= isProbe;
    // An answer that may be a passing fault is believed only the second time.
    let hasDoubted = false;
    const doubt = ({ status }: Exchange): void => {
      if (hasDoubted) return;
      hasDoubted = true;
      throw new HttpFailure(`the server answers ${status}`, { status, passing: true });
    };
    await this.#client
      .persist(this.file.url, signal, async (tries) => {
        const ranges = rangesOf();
        if (host.ranges !== mode || ranges.length === 0) return;
        const isSuspect = ranges.length > 1 && host.proven < 2 && tries > TRIES_BEFORE_SINGLE;
        const asked = isSuspect ? ranges.slice(0, 1) : ranges;
        const header = `bytes=${asked.map(([start, end]) => `${start}-${end - 1}`).join(",")}`;
        const exchange = await this.#client.open(this.file, header, signal);
        let isKept = false;
        try {
          if (exchange.status === 403 && exchange.wasRedirected) doubt(exchange);
          if (asked.length > 1 && REFUSALS.includes(exchange.status)) return this.#stepDown("single");
          this.#accept(exchange, gaps);
          if (isWholeFile(exchange) && asked.length > 1) return this.#stepDown("single");
          if (isWholeFile(exchange)) {
            if (host.proven > 0) doubt(exchange);
            this.#stepDown("none");
            isKept = this.#forward === undefined;
            this.#forward ??= new ForwardReader(() => this.#newDownload(), this.#newDownload().adopt(exchange));
            return;
          }
          host.proven = Math.max(host.proven, Math.min(2, asked.length));
          endProbe();
          await this.#readParts(exchange, gaps);
          if (isSuspect) this.#stepDown("single");
        } finally {
          if (!isKept) exchange.close();
        }
      })
      .finally(endProbe);
  }

  #accept(exchange: Exchange, gaps: Gap[]): void {
    if (exchange.status === 416 && !this.file.lengthWasGiven) throw this.#tooShort(gaps[0]);
    this.file.accept(exchange);
    if (isWholeFile(exchange) && isWebPage(exchange) && exchange.header("content-length") === undefined) {
      throw new HttpFailure("the server sends a web page, perhaps for logging in", { status: 200 });
    }
  }

  async #readParts(exchange: Exchange, gaps: Gap[]): Promise<void> {
    const rangeOf = (header: string | undefined) => this.file.rangeOf(header);
    const parser = new PartParser(boundaryOf(exchange), exchange.header("content-range"), rangeOf);
    let [wasUseful, unwantedBytes] = [false, 0];
    for (let piece = await exchange.next(); piece; piece = await exchange.next()) {
      unwantedBytes += piece.length;
      parser.push(piece, (position, bytes) => {
        if (!fillGaps(gaps, position, bytes)) return;
        [wasUseful, unwantedBytes] = [true, 0];
        this.#client.noteProgress();
      });
      // Reading to the end keeps the connection, which is worth a little but not an endless answer.
      const allowance = gaps.length === 0 || parser.done ? 2 ** 16 : (this.file.length ?? 2 ** 32) + 2 ** 16;
      if (unwantedBytes > allowance) break;
    }
    if (!wasUseful) throw new HttpFailure("its answer has none of the bytes asked for", { status: 206, passing: true });
  }

  async #readForward(): Promise<void> {
    const reorder = new OrderRequired();
    for (const gap of this.#waiting.splice(0)) {
      if (gap.read.canReorder) failReads([gap], reorder);
      else this.add(gap);
    }
    throwIfCancelled(this.context.signal);
    this.#forward ??= new ForwardReader(() => this.#newDownload());
    if (!(await this.#forward.drain(this.#waiting)) && this.#waiting.length > 0) {
      throw this.#tooShort(this.#waiting[this.#waiting.length - 1]);
    }
  }

  #stepDown(to: "single" | "none"): void {
    if (this.#host.ranges === "none") return;
    this.#host.ranges = to;
    if (to === "single") return;
    this.context.onWarning?.(`${this.file.url.origin} does not serve ranges, so patches are read from their start.`);
  }

  #newDownload(): Download {
    return new Download(this.#client, this.file, this.context.signal, true);
  }

  #tooShort({ read }: Gap): Error {
    return sourceTooShort(printable(this.file.url), read.offset, read.into.length);
  }
}
