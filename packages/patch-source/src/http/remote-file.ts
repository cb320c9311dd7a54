import type { Address } from "./client.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, statusFailure } from "./failures.ts";

export interface ContentRange {
  start: number;
  end: number;
}

/** A file on a server, and the checks that each answer is still about that file. */
export class RemoteFile implements Address {
  readonly url: URL;
  redirected: URL | undefined;
  /** What the caller expects, or else what the server first said. */
  length: number | undefined;
  readonly lengthWasGiven: boolean;
  /** By origin, because the servers behind one redirect need not agree. */
  readonly #etags = new Map<string, string>();

  constructor(url: URL, length?: number) {
    this.url = url;
    this.length = length;
    this.lengthWasGiven = length !== undefined;
  }

  /** Throws unless the answer is a success that carries this file's own bytes. */
  accept(exchange: Exchange): void {
    const { status, origin } = exchange;
    if (status === 416) this.#checkLength(/\*\/(\d+)/.exec(exchange.header("content-range") ?? "")?.[1], status);
    if (status === 403 && exchange.wasRedirected) {
      throw new HttpFailure("the server that it redirects to answers 403", { status, passing: true });
    }
    if (status !== 200 && status !== 206) throw statusFailure(status, exchange.header("retry-after") ?? null);
    const encoding = exchange.header("content-encoding")?.trim().toLowerCase() || "identity";
    if (encoding !== "identity") {
      throw new HttpFailure(`it comes with Content-Encoding ${encoding}, so its offsets are not the file's`, {
        status,
      });
    }
    if (isWholeFile(exchange)) this.#checkLength(exchange.header("content-length"), status, isWebPage(exchange));
    const etag = exchange.header("etag")?.replace(/^W\//, "");
    if (etag === undefined) return;
    if ((this.#etags.get(origin) ?? etag) !== etag)
      throw new HttpFailure("its ETag changed, so it was replaced", { status });
    this.#etags.set(origin, etag);
  }

  /** Reads a `Content-Range`, the only thing that says which bytes follow. */
  rangeOf(header: string | undefined): ContentRange {
    const match = /^\s*bytes[ =]+(\d{1,15})-(\d{1,15})\/(\d+|\*)\s*$/i.exec(header ?? "");
    if (match) this.#checkLength(match[3], 206);
    const [start, end] = [Number(match?.[1]), Number(match?.[2]) + 1];
    if (start < end && end <= (this.length ?? end)) return { start, end };
    throw new HttpFailure("its answer has no valid Content-Range", { status: 206, passing: true });
  }

  #checkLength(text: string | undefined, status: number, isPage = false): void {
    if (text === undefined || !/^\d+$/.test(text)) return;
    // A page's length says nothing of the file's.
    if (!isPage) this.length ??= Number(text);
    if (this.length === undefined || this.length === Number(text)) return;
    const what = isPage ? "a web page, perhaps for logging in," : "another file,";
    throw new HttpFailure(`the server sends ${what} of ${text} bytes and not ${this.length}`, { status });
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
  exchange.status === 200 && exchange.header("content-range") === undefined && boundaryOf(exchange) === undefined;
