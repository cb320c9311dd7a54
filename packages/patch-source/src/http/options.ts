import type { RateLimit } from "../rate-limit.ts";

/** As much of a `Response` as is used. */
export interface FetchResponse {
  readonly status: number;
  readonly type?: string;
  readonly headers: { get(name: string): string | null };
  readonly body: {
    getReader(): { read(): Promise<{ done?: boolean; value?: Uint8Array }>; cancel(): Promise<void> };
  } | null;
}

/** The standard `fetch` fits. */
export type Fetch = (
  url: string,
  init: { headers: Record<string, string>; redirect: "manual" | "follow"; signal: AbortSignal },
) => Promise<FetchResponse>;

export interface HttpOptions {
  /** On Node the default is undici, which heeds `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. */
  fetch?: Fetch;
  /** Sent to the origin of the URL that was given, and never to another that it redirects to. */
  headers?: Record<string, string>;
  /** The most requests under way at once; 4 by default. */
  connections?: number;
  /** Seconds without a byte after which a request has stalled; 15 by default. */
  timeout?: number;
  /** The most tries in a row that may bring nothing; 8 by default. */
  tries?: number;
  /** Milliseconds before the first retry, doubled for each further one; 250 by default. */
  retryDelay?: number;
  rateLimit?: RateLimit;
}
