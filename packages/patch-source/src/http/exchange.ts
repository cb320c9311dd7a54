import { type Activity, cancelled, nameOf, onAbort, type Run } from "@zipatch/common";
import type { SourceStats } from "../patch-source.ts";
import type { RateLimit } from "../rate-limit.ts";
import type { Address } from "./client.ts";
import { connectionFailure, HttpFailure, printable } from "./failures.ts";
import type { BodyReader, DialOptions, Fetch, FetchResponse } from "./options.ts";

export interface ExchangeSettings {
  fetchFor(run: Run): Fetch;
  /** In seconds. */
  timeout: number;
  /** Whether a server that was silent is waited for longer at the next try. */
  isPatient: boolean;
  rateLimit: RateLimit | undefined;
  stats: SourceStats;
}

export interface DrainOptions {
  /**
   * Whether a request reads on for a moment when the run stops. The system's buffers may hold megabytes that the link has
   * carried already, and a run that keeps its unused bytes need not download those again.
   */
  drainsOnStop?: boolean;
}

const MAX_TIMER = 2 ** 31 - 1;

/** A request that drains is dropped when nothing has arrived for the first time, and at the latest after the second. */
const DRAIN_IDLE_MILLISECONDS = 50;
const DRAIN_MILLISECONDS = 300;

/**
 * A CDN with a cold cache may take a minute to its first byte, and may start over if the client hangs up. So after one
 * silence, the wait for the first byte is this many timeouts long, and each further silence adds one.
 */
const TIMEOUTS_AFTER_SILENCE = 5;

/** A shorter silence is not worth a word to the player. */
const NOTABLE_SILENCE_SECONDS = 2;

/** One request and its answer, watched for stalls. It must be closed. */
export class Exchange {
  status = 0;
  wasRedirected = false;
  readonly #settings: ExchangeSettings;
  readonly #address: Address;
  readonly #silences: number;
  readonly #run: Run;
  readonly #abort = new AbortController();
  readonly #unsubscribe: () => void;
  readonly #sentAt = performance.now();
  #request: { url: URL; endWait(): void } | undefined;
  #response: FetchResponse | undefined;
  #reader: BodyReader | undefined;
  #bytes = 0;
  #isDialling = false;
  #ended = false;
  #waiting: { since: number; giveUp(): void } | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #drainTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(settings: ExchangeSettings, address: Address, run: Run<DrainOptions>) {
    this.#address = address;
    this.#silences = settings.isPatient ? (address.silences ?? 0) : 0;
    this.#settings = settings;
    this.#run = run;
    this.#unsubscribe = onAbort(run.signal, () =>
      run.options.drainsOnStop ? this.#drainUntil(performance.now() + DRAIN_MILLISECONDS) : this.#drop(),
    );
  }

  /** A browser does not show where a redirect leads. */
  get isHiddenRedirect(): boolean {
    return this.#response?.type === "opaqueredirect";
  }

  async send(url: URL, headers: Record<string, string>, redirect: "manual" | "follow"): Promise<void> {
    const fetch = this.#settings.fetchFor(this.#run);
    this.#run.throwIfStopped();
    this.#settings.stats.requests++;
    this.#request = { url, endWait: this.#run.meter.beginWait(() => this.#describe(url)) };
    const onDialling = (isDialling: boolean): void => {
      this.#isDialling = isDialling;
    };
    const dial: DialOptions = { timeout: 1000 * this.#settings.timeout, onDialling };
    const init = { headers, redirect, signal: this.#abort.signal, dial };
    this.#response = await this.#watch(() => fetch(url.href, init));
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
    // A stop ends the wait, and the piece is still handed on, since it has been downloaded.
    if (this.#isLimited) await this.#settings.rateLimit?.take(piece.length, this.#run.signal).catch(() => {});
    return piece;
  }

  /** Hands the rest of the body to `take`, until that returns `false`. A piece is valid only during the call. */
  async pipeTo(take: (piece: Uint8Array) => boolean): Promise<void> {
    for (let isWanted = true; isWanted && !this.#ended; ) {
      const pipeTo = this.#reader?.pipeTo?.bind(this.#reader);
      if (pipeTo && !this.#isLimited) {
        isWanted = await this.#pipeWhileUnlimited(pipeTo, take);
      } else {
        const piece = await this.next();
        isWanted = piece !== undefined && take(piece);
      }
    }
  }

  /** Drops what is left of the body. The connection is kept only if nothing is. */
  close(): void {
    this.#unsubscribe();
    clearTimeout(this.#timer);
    clearTimeout(this.#drainTimer);
    this.#drop();
    const request = this.#request;
    this.#request = undefined;
    request?.endWait();
    if (request) this.#log(printable(request.url));
  }

  get #isLimited(): boolean {
    const { rateLimit } = this.#settings;
    return (
      rateLimit !== undefined && rateLimit.bytesPerSecond !== Number.POSITIVE_INFINITY && !this.#run.signal.aborted
    );
  }

  /** Says whether `take` wants more. */
  async #pipeWhileUnlimited(
    pipeTo: NonNullable<BodyReader["pipeTo"]>,
    take: (piece: Uint8Array) => boolean,
  ): Promise<boolean> {
    let isWanted = true;
    let failure: { error: unknown } | undefined;
    const takeWatched = (piece: Uint8Array): boolean => {
      if (!this.#waiting) return false;
      this.#waiting.since = performance.now();
      this.#count(piece);
      try {
        isWanted = take(piece);
      } catch (error) {
        failure = { error };
      }
      return isWanted && !failure && !this.#isLimited;
    };
    this.#ended = await this.#watch(() => pipeTo(takeWatched));
    if (failure) throw failure.error;
    return isWanted;
  }

  #count({ length }: Uint8Array): void {
    if (this.#bytes === 0 && this.status < 300) this.#address.silences = 0;
    this.#bytes += length;
    this.#settings.stats.bytesFetched += length;
    this.#settings.stats.bytesDownloaded += length;
  }

  #describe({ host, pathname }: URL): Activity {
    const seconds = Math.floor((performance.now() - (this.#waiting?.since ?? performance.now())) / 1000);
    if (seconds >= NOTABLE_SILENCE_SECONDS) {
      return { activity: this.#response ? "waiting" : "connecting", detail: `no answer from ${host} for ${seconds} s` };
    }
    if (!this.#response) return { activity: "connecting", detail: `connecting to ${host}` };
    const amount = `${Math.round(this.#bytes / 1000)} kB`;
    return { activity: "downloading", detail: `downloading ${nameOf(pathname)}, ${amount} so far` };
  }

  #log(url: string): void {
    const [bytes, milliseconds] = [this.#bytes, Math.round(performance.now() - this.#sentAt)];
    const message = `GET ${url}: ${this.status || "no answer"}, ${bytes} bytes in ${milliseconds} ms.`;
    this.#run.log({ event: "request", message, url, status: this.status || undefined, bytes, milliseconds });
  }

  #drainUntil(deadline: number): void {
    const bytesBefore = this.#bytes;
    const goOnOrDrop = (): void =>
      this.#bytes > bytesBefore && performance.now() < deadline ? this.#drainUntil(deadline) : this.#drop();
    this.#drainTimer = setTimeout(goOnOrDrop, DRAIN_IDLE_MILLISECONDS);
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
      this.#timer ??= setTimeout(() => this.#checkForStall(), Math.min(1000 * this.#settings.timeout, MAX_TIMER));
      try {
        work().then(succeed, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  get #timeoutSeconds(): number {
    const mayBeCold = this.#silences > 0 && this.#bytes === 0 && !this.#isDialling;
    return this.#settings.timeout * (mayBeCold ? TIMEOUTS_AFTER_SILENCE + this.#silences - 1 : 1);
  }

  /** One timer serves all pieces, since setting one for each costs more than reading it. */
  #checkForStall(): void {
    this.#timer = undefined;
    if (!this.#waiting) return;
    const left = this.#waiting.since + 1000 * this.#timeoutSeconds - performance.now();
    if (left > 0) {
      // The timeout gets shorter with the first byte, so the timer never sleeps for longer than the short one.
      this.#timer = setTimeout(() => this.#checkForStall(), Math.min(left, 1000 * this.#settings.timeout, MAX_TIMER));
      return;
    }
    if (this.#bytes === 0 && !this.#isDialling) this.#address.silences = this.#silences + 1;
    this.#drop();
  }

  #failureOf(error: unknown): unknown {
    if (this.#run.signal.aborted) return cancelled(this.#run.signal.reason);
    if (!this.#abort.signal.aborted) return connectionFailure(error);
    return new HttpFailure(`nothing arrived for ${this.#timeoutSeconds} s`, { retryable: true });
  }
}
