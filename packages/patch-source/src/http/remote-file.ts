import type { Address } from "./client.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, isRetryableStatus, statusFailure, wrongContentFailure } from "./failures.ts";
import { waitAskedFor } from "./retry-after.ts";

export interface ContentRange {
  start: number;
  end: number;
}

/** Only these values mean compression. Some servers put a character set or other words into `Content-Encoding`. */
const COMPRESSION = /\b(gzip|deflate|br|zstd|compress)\b/i;

/** A file on a server, and the checks that each answer is still about that file. */
export class RemoteFile implements Address {
  readonly url: URL;
  redirected: URL | undefined;
  /** What the caller expects, or else what the server first said. */
  length: number | undefined;
  readonly lengthWasGiven: boolean;
  /** Whether a request with a range has failed where one without did not. */
  refusesRanges = false;
  isAskedPastCaches = false;
  silences = 0;
  /** Only a file that is read whole may be. `compression` is then that of the last answer. */
  mayBeCompressed = false;
  compression: string | undefined;

  constructor(url: URL, length?: number) {
    this.url = url;
    this.length = length;
    this.lengthWasGiven = length !== undefined;
  }

  /** Throws unless the answer is a success that carries this file's own bytes. */
  accept(exchange: Exchange): void {
    const { status } = exchange;
    if (status === 416) this.#checkLength(/\*\/(\d+)/.exec(exchange.header("content-range") ?? "")?.[1], status);
    if (status === 403 && exchange.wasRedirected) {
      throw new HttpFailure("the server that it redirects to answers 403", { status, retryable: true });
    }
    if (![200, 203, 206].includes(status)) {
      throw statusFailure(status, waitAskedFor(exchange.header("retry-after"), exchange.header("date")));
    }
    const compression = COMPRESSION.exec(exchange.header("content-encoding") ?? "")?.[0];
    this.compression = compression?.toLowerCase();
    if (compression && !(this.mayBeCompressed && /gzip|deflate|br/i.test(compression))) {
      const reason = `it comes with Content-Encoding ${compression}, so its offsets are not the file's`;
      throw new HttpFailure(reason, { status });
    }
    if (isWholeFile(exchange)) this.#checkLength(exchange.header("content-length"), status, isWebPage(exchange));
  }

  /** Whether a 206 is all of the file. Some servers answer every range so. */
  isAllIn(exchange: Exchange): boolean {
    const header = exchange.header("content-range");
    const range = header === undefined || boundaryOf(exchange) ? undefined : this.rangeOf(header);
    return range?.start === 0 && range.end === this.length;
  }

  /** Reads a `Content-Range`, the only thing that says which bytes follow. */
  rangeOf(header: string | undefined): ContentRange {
    const match = /^\s*bytes[ =]+(\d{1,15})-(\d{1,15})\/(\d+|\*)\s*$/i.exec(header ?? "");
    if (match) this.#checkLength(match[3], 206);
    const start = Number(match?.[1]);
    const end = Number(match?.[2]) + 1;
    if (start < end && end <= (this.length ?? end)) return { start, end };
    throw new HttpFailure("its answer has no valid Content-Range", { status: 206, retryable: true });
  }

  #checkLength(text: string | undefined, status: number, isPage = false): void {
    if (text === undefined || !/^\d+$/.test(text)) return;
    // A page's length says nothing of the file's.
    if (!isPage) this.length ??= Number(text);
    if (this.length === undefined || this.length === Number(text)) return;
    if (isPage) throw wrongContentFailure("a web page");
    throw new HttpFailure(`the server sends another file, of ${text} bytes and not ${this.length}`, { status });
  }
}

export const isWebPage = (exchange: Exchange): boolean => /^text\/html/i.test(exchange.header("content-type") ?? "");

export const boundaryOf = (exchange: Exchange): string | undefined =>
  /^multipart\/(?:x-)?byteranges\s*;.*?\bboundary\s*=\s*(?:"([^"]+)"|([^;\s]+))/i
    .exec(exchange.header("content-type") ?? "")
    ?.slice(1)
    .find(Boolean);

/** Whether the server ignored the ranges. */
export const isWholeFile = (exchange: Exchange): boolean =>
  exchange.status !== 206 && exchange.header("content-range") === undefined && boundaryOf(exchange) === undefined;

/** Whether a status may mean that the server dislikes the ranges, so that the same request without them could work. */
export const mayRefuseRanges = (status: number | undefined): boolean =>
  status !== undefined && status >= 400 && !isRetryableStatus(status);
