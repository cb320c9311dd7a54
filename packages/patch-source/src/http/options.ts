import type { RateLimit } from "../rate-limit.ts";

export interface BodyReader {
  read(): Promise<{ done?: boolean; value?: Uint8Array }>;
  cancel(): Promise<void>;
  /**
   * @internal Hands pieces to `take` without a copy, until that returns `false`. Each is valid only during the call.
   * It resolves to whether the body has ended.
   */
  pipeTo?(take: (piece: Uint8Array) => boolean): Promise<boolean>;
}

/** As much of a `Response` as is used. */
export interface FetchResponse {
  readonly status: number;
  readonly type?: string;
  readonly headers: { get(name: string): string | null };
  readonly body: {
    getReader(): { read(): Promise<{ done?: boolean; value?: Uint8Array }>; cancel(): Promise<void> };
  } | null;
}

/** What the toolkit's own client is told beside the standard options. */
export interface DialOptions {
  /** The milliseconds after which the request is given up. */
  timeout: number;
  /** Told when the wait for a connection begins and ends. A server that cannot be reached is no cold cache. */
  onDialling(isDialling: boolean): void;
}

/** The standard `fetch` fits. */
export type Fetch = (
  url: string,
  init: { headers: Record<string, string>; redirect: "manual" | "follow"; signal: AbortSignal },
) => Promise<FetchResponse>;

export interface HttpOptions {
  /** On Node the default is a client of the toolkit's own, which heeds the proxy variables as curl does. */
  fetch?: Fetch;
  /** Sent to the origin of the URL that was given, and never to another that it redirects to. */
  headers?: Record<string, string>;
  /** The most requests under way at once. By default 4, growing to 8 for a distant server. */
  connections?: number;
  /** Seconds without a connection or a byte after which a request has stalled; 15 by default. */
  timeout?: number;
  /** The most tries in a row that may bring nothing; 8 by default. */
  tries?: number;
  /** Milliseconds before the first retry, doubled for each further one; 250 by default. */
  retryDelay?: number;
  rateLimit?: RateLimit;
  /** @internal Set where another server can be asked, so that this one is not waited for as long. */
  hasFallback?: boolean;
}
