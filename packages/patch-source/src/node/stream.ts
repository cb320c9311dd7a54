import { concat, isUrl, type Run } from "@zipatch/common";
import { HttpClient, type RequestHeaders } from "../http/client.ts";
import { Download } from "../http/download.ts";
import { isRetryableStatus, parseUrl, statusFailure } from "../http/failures.ts";
import type { HttpOptions } from "../http/options.ts";
import { RemoteFile } from "../http/remote-file.ts";
import { socketFetch } from "../socket/socket-fetch.ts";
import { streamFile } from "./patch-files.ts";

const PEEK_BYTES = 4096;

/** A run that downloads, as its `http` option says. */
export type HttpRun = Run<{ http?: HttpOptions }>;

export interface FirstAnswer {
  length?: number;
  compression?: string;
  movedTo?: string;
}

/** Its `HttpOptions` take the place of the run's. */
export interface StreamOptions extends HttpOptions {
  /** Any other length is a `Network` error. */
  length?: number;
  mustBePatch?: boolean;
  /** Where in the file to begin. */
  start?: number;
  /** Set for a file that may be replaced under the same address, so that no cache may answer for it. */
  canChange?: boolean;
  /** The first request asks for no more than this, where only the start may be wanted. */
  firstBytes?: number;
  /** Accepts a `Content-Encoding`. The bytes are given as they come, and `onAnswer` tells their compression. */
  mayBeCompressed?: boolean;
  onLength?: (length: number | undefined) => void;
  onAnswer?: (answer: FirstAnswer) => void;
  /** Called at the end, if the download broke and went on under another `ETag`. */
  onEtagChange?: () => void;
}

/** Streams a whole file from a path or a URL. A download has the retries and checks that ranges get. */
export async function* streamLocation(
  location: string,
  run: HttpRun,
  options: StreamOptions = {},
): AsyncGenerator<Uint8Array> {
  if (!isUrl(location)) return yield* streamFile(location, run, options.start);
  const file = new RemoteFile(parseUrl(location), options.length);
  const client = new HttpClient({ ...run.options.http, ...options }, socketFetch);
  const download = new Download(client, file, run, options.mustBePatch ?? false);
  download.firstBytes = options.firstBytes;
  download.position = options.start ?? 0;
  file.isAskedPastCaches = options.canChange ?? false;
  file.mayBeCompressed = options.mayBeCompressed ?? false;
  try {
    let piece = await download.next();
    options.onLength?.(file.length);
    options.onAnswer?.({ length: file.length, compression: file.compression, movedTo: file.redirected?.href });
    for (; piece; piece = await download.next()) yield piece;
    if (download.etags.size > 1) options.onEtagChange?.();
  } finally {
    download.close();
  }
}

/** Enough of the start of a file or URL to tell what it is, and its length if a server tells that. */
export async function peek(
  location: string,
  run: HttpRun,
  options?: StreamOptions,
): Promise<{ head: Uint8Array; length?: number }> {
  const found: { head: Uint8Array; length?: number } = { head: new Uint8Array(0) };
  const onLength = (length: number | undefined): void => void Object.assign(found, { length });
  for await (const piece of streamLocation(location, run, { ...options, onLength })) {
    found.head = concat([found.head, piece.subarray(0, PEEK_BYTES - found.head.length)]);
    if (found.head.length === PEEK_BYTES) break;
  }
  return found;
}

export const peekAtPatch = (url: string, run: HttpRun, options?: HttpOptions): ReturnType<typeof peek> =>
  peek(url, run, { ...options, mustBePatch: true, firstBytes: PEEK_BYTES });

/** A server's answer to one request, with the start of its body. */
export interface Probe {
  status: number;
  header(name: string): string | undefined;
  head: Uint8Array;
}

/** Asks as a client does, with redirects and retries, and gives the answer whatever it is. It reads little of the body. */
export function probe(url: string, headers: RequestHeaders, run: HttpRun, http?: HttpOptions): Promise<Probe> {
  const client = new HttpClient({ ...run.options.http, ...http }, socketFetch);
  const address = { url: parseUrl(url) };
  return client.withRetries(address.url, run, async () => {
    const exchange = await client.open(address, headers, run);
    try {
      if (isRetryableStatus(exchange.status)) throw statusFailure(exchange.status, 0);
      let head = new Uint8Array(0);
      for (
        let piece = await exchange.next();
        piece;
        piece = head.length < PEEK_BYTES ? await exchange.next() : undefined
      ) {
        head = concat([head, piece]);
      }
      return { status: exchange.status, header: (name) => exchange.header(name), head };
    } finally {
      exchange.close();
    }
  });
}
