// One request for ranges, with its retries. Servers differ in what they accept, so a request that keeps failing is made
// again with one range, and then with none. What works is remembered for the host.
import { type Run, sourceTooShort, sumOf } from "@zipatch/common";
import { PartParser } from "./byteranges.ts";
import type { HttpClient } from "./client.ts";
import { rangeHeader } from "./client.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, printable } from "./failures.ts";
import { fillGaps, type Gap, mergeGaps, type RequestShape } from "./gaps.ts";
import { type Host, RANGE_MODES, type RangeMode } from "./host.ts";
import { boundaryOf, isWholeFile, mayRefuseRanges, type RemoteFile } from "./remote-file.ts";

/** A file, its host, and the means to ask for it. */
export interface Remote {
  client: HttpClient;
  host: Host;
  file: RemoteFile;
}

/** From this try on, a retryable failure is followed at once by a request with fewer ranges. */
const FIRST_TRY_BELOW = { several: 4, single: 6 };
/** These say that the server is busy, whatever it is asked. */
const BUSY_STATUSES = [408, 429, 503];
/** How hosts refuse one connection too many. `undefined` stands for a connection that is refused or closed. */
const CROWDED_STATUSES = [403, 429, 503, 509, undefined];

/** Up to this many unwanted bytes are read to reach the end of a response, because that keeps the connection. */
const DRAIN_BYTES = 2 ** 16;

export function gapPastEnd({ url }: RemoteFile, { read }: Gap): Error {
  return sourceTooShort(printable(url), read.offset, read.into.length);
}

/** Asks for some gaps of one file until an answer fills part of them, with fewer ranges where the host fails more. */
export class RangeRequest {
  readonly #remote: Remote;
  readonly #gaps: Gap[];
  readonly #shape: RequestShape;
  readonly #hostMode: RangeMode;

  /** What `gaps` holds afterwards is still missing. */
  constructor(remote: Remote, gaps: Gap[], shape: RequestShape) {
    this.#remote = remote;
    this.#gaps = gaps;
    this.#shape = shape;
    this.#hostMode = remote.host.modeFor(remote.file);
  }

  /** Whether the answer will show something new of the host, and so may be the whole file. */
  get isProbe(): boolean {
    return !this.#remote.host.hasServed(this.#fullMode());
  }

  /** Calls `onServed` when an answer turns out to have ranges. Gives the open answer if the file has none. */
  send(run: Run, onServed: () => void): Promise<Exchange | undefined> {
    const { client, host, file } = this.#remote;
    return client.withRetries(file.url, run, async (tries) => {
      if (host.modeFor(file) !== this.#hostMode || this.#gaps.length === 0) return undefined;
      for (let mode: RangeMode = this.#fullMode(); ; mode = RANGE_MODES[RANGE_MODES.indexOf(mode) + 1]) {
        const [wasAlone, begunBefore] = [host.requests === 1, host.requestsBegun];
        try {
          return await this.#ask(mode, run, onServed);
        } catch (error) {
          // Until several ranges have been served, a 403 is more likely to be about those.
          const mayBeRanges = mode === "several" && !host.hasServed(mode);
          if (!mayBeRanges && this.#yieldsToOthers(error, !wasAlone || host.requestsBegun > begunBefore, tries))
            return undefined;
          if (!this.#mayBlameRanges(error, mode, tries)) throw error;
        }
      }
    });
  }

  /**
   * Some hosts refuse a second download at the same time. Returns `true` if this request should wait in the queue for
   * that reason. A 403 may as well be final, which shows when the request is made alone.
   */
  #yieldsToOthers(failure: unknown, hadCompany: boolean, tries: number): boolean {
    const { host } = this.#remote;
    if (!(failure instanceof HttpFailure) || !CROWDED_STATUSES.includes(failure.status)) return false;
    if (failure.status !== 403) {
      if (host.requestsServed > 0) host.noteCrowded();
      return false;
    }
    if (hadCompany) host.noteCrowded();
    // The host may still be counting a request that has just ended.
    const mayLag = !hadCompany && host.maxRequests === 1 && host.hasServed("single") && tries < 3;
    if (mayLag) throw new HttpFailure(failure.message, { status: 403, retryable: true });
    return hadCompany;
  }

  #ranges(): [start: number, end: number][] {
    return mergeGaps(this.#gaps, 0, this.#shape).ranges;
  }

  /** The bytes of the file that the request does not ask for. */
  #bytesSkipped(): number {
    return (this.#remote.file.length ?? 0) - sumOf(this.#ranges(), ([start, end]) => end - start);
  }

  #fullMode(): RangeMode {
    return this.#ranges().length > 1 ? "several" : "single";
  }

  #rangeValue(mode: RangeMode): string | undefined {
    if (mode === "none") return undefined;
    const ranges = this.#ranges().slice(0, mode === "single" ? 1 : undefined);
    return `bytes=${ranges.map(([start, end]) => `${start}-${end - 1}`).join(",")}`;
  }

  #mayBlameRanges(failure: unknown, mode: RangeMode, tries: number): boolean {
    const { client, host } = this.#remote;
    if (!(failure instanceof HttpFailure) || mode === "none") return false;
    const isRefusal = mayRefuseRanges(failure.status);
    // A host that has served a few ranges may still refuse many, so fewer are tried even then.
    if (host.hasServed(mode)) return mode === "several" && isRefusal && (!failure.retryable || tries > 1);
    if (!failure.retryable) return isRefusal;
    const isDue = tries >= Math.min(isRefusal ? 2 : FIRST_TRY_BELOW[mode], client.maxTries);
    return isDue && !BUSY_STATUSES.includes(failure.status ?? 0);
  }

  async #ask(mode: RangeMode, run: Run, onServed: () => void): Promise<Exchange | undefined> {
    const { client, host, file } = this.#remote;
    const isStepDown = mode !== this.#fullMode();
    const exchange = await client.open(file, rangeHeader(this.#rangeValue(mode)), run);
    let isKept = false;
    try {
      if (mode === "single" && this.#isPastEnd(exchange)) throw gapPastEnd(file, this.#gaps[0]);
      file.accept(exchange);
      if (isWholeFile(exchange) || (file.isAllIn(exchange) && this.#bytesSkipped() > DRAIN_BYTES)) {
        isKept = (host.noteSentWhole(mode, file) && mode === "single") || mode === "none";
        file.refusesRanges = mode === "none";
        return isKept ? exchange : undefined;
      }
      // A file that was wanted whole says nothing of what the host does with a part.
      const isProof = !file.isAllIn(exchange) || mode === "none";
      const onUseful = (): void => {
        if (isProof) host.noteServed(mode, file);
        if (isStepDown) host.giveUpSeveral();
        onServed();
      };
      host.requestsServed++;
      await this.#readParts(exchange, onUseful).finally(() => host.requestsServed--);
      host.noteGoodRequest();
      return undefined;
    } finally {
      if (!isKept) exchange.close();
    }
  }

  #isPastEnd(exchange: Exchange): boolean {
    const { host, file } = this.#remote;
    if (exchange.status !== 416 || file.lengthWasGiven) return false;
    const length = /\*\/(\d+)/.exec(exchange.header("content-range") ?? "")?.[1];
    return length === undefined ? host.hasServed("single") : this.#gaps[0].start >= Number(length);
  }

  /** Calls `onUseful` at the first byte that was wanted. */
  async #readParts(exchange: Exchange, onUseful: () => void): Promise<void> {
    const { client, file } = this.#remote;
    const parser = new PartParser(boundaryOf(exchange), exchange.header("content-range"), (header) =>
      file.rangeOf(header),
    );
    let wasUseful = false;
    let unwantedBytes = 0;
    const deliver = (position: number, bytes: Uint8Array): void => {
      if (!fillGaps(this.#gaps, position, bytes)) return;
      if (!wasUseful) onUseful();
      wasUseful = true;
      unwantedBytes = 0;
      client.noteProgress();
    };
    await exchange.pipeTo((piece) => {
      unwantedBytes += piece.length;
      parser.push(piece, deliver);
      // A server that merges parts may send nearly the whole file between two wanted bytes, but no more.
      const isOver = this.#gaps.length === 0 || parser.done;
      return unwantedBytes <= DRAIN_BYTES + (isOver ? 0 : (file.length ?? 2 ** 32));
    });
    if (!wasUseful)
      throw new HttpFailure("its answer has none of the bytes asked for", { status: 206, retryable: true });
  }
}
