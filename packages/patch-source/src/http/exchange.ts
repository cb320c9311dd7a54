import { cancelled, onAbort, type Run } from "@zipatch/common";
import type { SourceStats } from "../patch-source.ts";
import type { RateLimit } from "../rate-limit.ts";
import { connectionFailure, HttpFailure } from "./failures.ts";
import type { BodyReader, Fetch, FetchResponse } from "./options.ts";

export interface ExchangeSettings {
  fetchFor(run: Run): Fetch;
  /** In seconds. */
  timeout: number;
  rateLimit: RateLimit | undefined;
  stats: SourceStats;
}

const MAX_TIMER = 2 ** 31 - 1;

/** One request and its answer, watched for stalls. It must be closed. */
export class Exchange {
  status = 0;
  wasRedirected = false;
  readonly #settings: ExchangeSettings;
  readonly #run: Run;
  readonly #abort = new AbortController();
  readonly #unsubscribe: () => void;
  #response: FetchResponse | undefined;
  #reader: BodyReader | undefined;
  #ended = false;
  #waiting: { since: number; giveUp(): void } | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(settings: ExchangeSettings, run: Run) {
    this.#settings = settings;
    this.#run = run;
    this.#unsubscribe = onAbort(run.signal, () => this.#drop());
  }

  /** A browser does not show where a redirect leads. */
  get isHiddenRedirect(): boolean {
    return this.#response?.type === "opaqueredirect";
  }

  async send(url: URL, headers: Record<string, string>, redirect: "manual" | "follow"): Promise<void> {
    const fetch = this.#settings.fetchFor(this.#run);
    this.#run.throwIfStopped();
    this.#settings.stats.requests++;
    this.#response = await this.#watch(() => fetch(url.href, { headers, redirect, signal: this.#abort.signal }));
    this.#reader = this.#response.body?.getReader();
    this.status = this.#response.status;
  }

  header(name: string): string | undefined {
    return this.#response?.headers.get(name) ?? undefined;
  }

  /** The next piece of the body, or `undefined` at its end. */
  async next(): Promise<Uint8Array | undefined> {
    const reader = this.#reader;
    const piece = reader && (await this.#watch(() => reader.read())).value;
    this.#ended = piece === undefined;
    if (!piece) return undefined;
    this.#count(piece);
    await this.#settings.rateLimit?.take(piece.length, this.#run.signal);
    return piece;
  }

  /** Hands the rest of the body to `take`, until that returns `false`. A piece is valid only during the call. */
  async pipeTo(take: (piece: Uint8Array) => boolean): Promise<void> {
    const pipeTo = this.#reader?.pipeTo?.bind(this.#reader);
    if (!pipeTo || this.#settings.rateLimit) {
      for (let piece = await this.next(); piece && take(piece); ) piece = await this.next();
      return;
    }
    let outcome: { error?: unknown } | undefined;
    const takeWatched = (piece: Uint8Array): void => {
      if (outcome || !this.#waiting) return;
      this.#waiting.since = performance.now();
      this.#count(piece);
      try {
        if (!take(piece)) outcome = {};
      } catch (error) {
        outcome = { error };
      }
      if (outcome) this.#drop();
    };
    // Dropping the response makes the pipe fail. That is no error if `take` asked to stop.
    await this.#watch(() => pipeTo(takeWatched)).catch((error) => {
      outcome ??= { error };
    });
    if (outcome?.error) throw outcome.error;
  }

  /** Drops what is left of the body. The connection is kept only if nothing is. */
  close(): void {
    this.#unsubscribe();
    clearTimeout(this.#timer);
    this.#drop();
  }

  #count({ length }: Uint8Array): void {
    this.#settings.stats.bytesFetched += length;
    this.#settings.stats.bytesDownloaded += length;
  }

  #drop(): void {
    if (this.#ended) return;
    this.#reader?.cancel().catch(() => {});
    this.#abort.abort();
    // A fetch of the caller's own may not heed its signal.
    this.#waiting?.giveUp();
  }

  /** The clock runs only while the network is awaited, so a slow disk or a rate limit is no stall. */
  #watch<T>(work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (error?: unknown): void => {
        this.#waiting = undefined;
        reject(this.#failureOf(error));
      };
      const succeed = (result: T): void => {
        this.#waiting = undefined;
        resolve(result);
      };
      if (this.#abort.signal.aborted) return fail();
      this.#waiting = { since: performance.now(), giveUp: fail };
      this.#timer ??= setTimeout(() => this.#checkForStall(), this.#timeoutMilliseconds);
      try {
        work().then(succeed, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  get #timeoutMilliseconds(): number {
    return Math.min(1000 * this.#settings.timeout, MAX_TIMER);
  }

  /** One timer serves all pieces, since setting one for each costs more than reading it. */
  #checkForStall(): void {
    this.#timer = undefined;
    if (!this.#waiting) return;
    const left = this.#waiting.since + this.#timeoutMilliseconds - performance.now();
    if (left > 0) this.#timer = setTimeout(() => this.#checkForStall(), left);
    else this.#drop();
  }

  #failureOf(error: unknown): unknown {
    if (this.#run.signal.aborted) return cancelled(this.#run.signal.reason);
    if (!this.#abort.signal.aborted) return connectionFailure(error);
    return new HttpFailure(`nothing arrived for ${this.#settings.timeout} s`, { retryable: true });
  }
}
