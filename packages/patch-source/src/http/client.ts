// The part of HTTP that all downloads share: redirects, credentials and retries. Tries are counted only while no wanted
// byte arrives, so a long download over a bad link never runs out of them.

import { hex, invalidField, type Run, requireInteger, sleep } from "@zipatch/common";
import { noTraffic, type SourceStats } from "../patch-source.ts";
import { Concurrency } from "./concurrency.ts";
import { Exchange, type ExchangeSettings } from "./exchange.ts";
import { HttpFailure, networkError, parseUrl, printable } from "./failures.ts";
import { hostOf } from "./host.ts";
import type { Fetch, HttpOptions } from "./options.ts";
import { isWebPage, isWholeFile } from "./remote-file.ts";

/** A URL, and where it last redirected to. */
export interface Address {
  readonly url: URL;
  redirected?: URL;
  length?: number;
  isAskedPastCaches?: boolean;
  /** How often in a row its server has been reached, and has not begun to answer in time. */
  silences?: number;
}

/** Those that a request has beside the user's and the usual ones. */
export type RequestHeaders = Record<string, string>;

export const rangeHeader = (range: string | undefined): RequestHeaders => (range === undefined ? {} : { range });

/** Asks every cache on the way to check with the origin. Some old proxies know only `Pragma`. */
const PAST_CACHES: RequestHeaders = { "cache-control": "no-cache", pragma: "no-cache" };

/** As for curl. */
const MAX_REDIRECTS = 50;
const MAX_BACKOFF = 8000;
/**
 * After this long without a byte, a request is not tried a third time. Waits that the server asked for do not count.
 */
const GIVE_UP_AFTER = 25_000;
const MAX_RETRY_AFTER = 300_000;
/** A longer wait looks like a hang, so it is announced. */
const MAX_SILENT_WAIT = 3000;

function checkedHeaders(headers: Record<string, string> = {}): Record<string, string> {
  const entries = Object.entries(headers).map(([name, value]) => {
    // Neither part is repeated, because either may be a secret typed in the wrong place.
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[^\t\x20-\x7e\x80-\xff]/.test(value)) {
      throw invalidField("header", "a name or value has a character that HTTP does not allow.");
    }
    return [name.toLowerCase(), value];
  });
  return Object.fromEntries(entries);
}

function basicAuthorization({ username, password }: URL): Record<string, string> {
  if (username === "" && password === "") return {};
  const bytes = `${username}:${password}`.replace(/%([0-9a-f]{2})/gi, (_, code) =>
    String.fromCharCode(Number(`0x${code}`)),
  );
  return { authorization: `Basic ${btoa(bytes)}` };
}

async function waitToRetry(
  url: URL,
  { message: reason, status }: HttpFailure,
  milliseconds: number,
  run: Run,
): Promise<void> {
  const message = `${printable(url)}: ${reason}. Trying again in ${milliseconds} ms.`;
  run.log({ event: "retry", message, url: printable(url), status, milliseconds });
  const until = performance.now() + milliseconds;
  const trouble = (status ?? 0) >= 400 ? `${url.host} answers ${status}` : `no answer from ${url.host}`;
  const endWait = run.meter.beginWait(() => ({
    activity: "retrying",
    detail: `${trouble}, trying again in ${Math.max(1, Math.ceil((until - performance.now()) / 1000))} s`,
  }));
  await sleep(milliseconds, run.signal).finally(endWait);
}

/** A header's bytes arrive as Latin-1. Servers put raw UTF-8 there, which must go back to them as the same bytes. */
function locationOf(exchange: Exchange): string | undefined {
  const isRedirect = exchange.status >= 300 && exchange.status < 400 && exchange.status !== 304;
  const location = isRedirect ? exchange.header("location") : undefined;
  return location?.replace(/[\x80-\xff]/g, (byte) => `%${hex(byte.charCodeAt(0), 2).toUpperCase()}`);
}

/** Whether a remembered redirect still leads to the file. A signed link that has expired may give an error, or a page. */
function isStillGood(exchange: Exchange, { length }: Address): boolean {
  const { status } = exchange;
  if (status >= 400) return status === 429 || status >= 500;
  return !isWholeFile(exchange) || (!isWebPage(exchange) && exchange.header("content-length") === String(length));
}

/** Makes requests: follows redirects, keeps credentials at home, and decides when to try again. */
export class HttpClient {
  readonly stats: SourceStats = noTraffic();
  readonly concurrency: Concurrency;
  readonly maxTries: number;
  readonly #settings: ExchangeSettings;
  readonly #headers: Record<string, string>;
  readonly #retryDelay: number;
  #progress = 0;
  #pausedUntil = 0;
  #redirect: "manual" | "follow" = "manual";

  constructor(options: HttpOptions, defaultFetch: (run: Run) => Fetch) {
    const { timeout = 15, tries = 8, retryDelay = 250, rateLimit, hasFallback } = options;
    this.concurrency = new Concurrency(options.connections);
    requireInteger("tries", tries, 1, Number.MAX_SAFE_INTEGER);
    requireInteger("retryDelay", retryDelay, 0, MAX_RETRY_AFTER);
    if (!(timeout > 0)) throw invalidField("timeout", `${timeout} is not above 0.`);
    this.#settings = {
      fetchFor: (run) => options.fetch ?? defaultFetch(run),
      timeout,
      isPatient: !hasFallback,
      rateLimit,
      stats: this.stats,
    };
    this.#headers = checkedHeaders(options.headers);
    this.maxTries = tries;
    this.#retryDelay = retryDelay;
  }

  /** Wanted bytes have arrived, so every count of tries starts afresh. */
  noteProgress(): void {
    this.#progress++;
  }

  /** Repeats `attempt` while it throws a retryable `HttpFailure`, with backoff and jitter. */
  async withRetries<T>(url: URL, run: Run, attempt: (tries: number) => Promise<T>): Promise<T> {
    const { signal } = run;
    let tries = 0;
    let progress = this.#progress;
    let since = performance.now();
    for (;;) {
      const pause = this.#pausedUntil - performance.now();
      if (pause > 0) {
        await sleep(pause + 1, signal);
        since += pause;
        continue;
      }
      try {
        return await attempt(++tries);
      } catch (failure) {
        if (!(failure instanceof HttpFailure)) throw failure;
        const now = performance.now();
        if (progress !== this.#progress) {
          tries = 0;
          progress = this.#progress;
          since = now;
        }
        const isSpent = tries >= this.maxTries || (tries >= 2 && now - since > GIVE_UP_AFTER);
        if (!failure.retryable || isSpent || failure.retryAfter > MAX_RETRY_AFTER) {
          if (failure.retryable) hostOf(url, run).isDown = true;
          throw networkError(url, failure, Math.max(1, tries));
        }
        this.stats.retries++;
        this.concurrency.noteFailure();
        const addedWait = now + failure.retryAfter - Math.max(now, this.#pausedUntil);
        if (addedWait > MAX_SILENT_WAIT) run.warn(`${url.origin}: ${failure.message}. Waiting.`);
        this.#pausedUntil = Math.max(this.#pausedUntil, now + failure.retryAfter);
        const backoff = Math.min(MAX_BACKOFF, this.#retryDelay * 2 ** (tries === 0 ? -3 : tries - 1));
        const wait = Math.max(backoff * (0.5 + Math.random() / 2), failure.retryAfter);
        await waitToRetry(url, failure, Math.round(wait), run);
        since += failure.retryAfter;
      }
    }
  }

  /**
   * Sends a request to where the address last redirected. If that fails, as when a signed link expires, it starts again
   * at the address itself.
   */
  async open(address: Address, asked: RequestHeaders, run: Run): Promise<Exchange> {
    const known = address.redirected;
    if (known) {
      const exchange = await this.#follow(address, known, asked, run);
      if (isStillGood(exchange, address)) return exchange;
      exchange.close();
    }
    return this.#follow(address, address.url, asked, run);
  }

  async #follow(address: Address, start: URL, asked: RequestHeaders, run: Run): Promise<Exchange> {
    for (let url = start, hops = 0; ; hops++) {
      const exchange = new Exchange(this.#settings, address, run);
      try {
        if (hops > MAX_REDIRECTS) throw new HttpFailure(`it redirects more than ${MAX_REDIRECTS} times`, {});
        const own = url.origin === address.url.origin ? { ...basicAuthorization(address.url), ...this.#headers } : {};
        const login = url.origin === address.url.origin ? {} : basicAuthorization(url);
        const headers = {
          ...login,
          ...own,
          "accept-encoding": "identity",
          ...(address.isAskedPastCaches && PAST_CACHES),
          ...asked,
        };
        const sentAt = performance.now();
        await exchange.send(Object.assign(new URL(url), { username: "", password: "" }), headers, this.#redirect);
        const location = locationOf(exchange);
        if (exchange.isHiddenRedirect) {
          if (Object.keys(own).length > 0) {
            throw new HttpFailure("a browser would send the headers on to a redirect", {});
          }
          this.#redirect = "follow";
        } else if (location === undefined) {
          address.redirected = exchange.status < 400 && url !== address.url ? url : undefined;
          this.concurrency.noteAnswer(performance.now() - sentAt);
          if (exchange.status < 500) hostOf(address.url, run).isDown = false;
          exchange.wasRedirected = url !== address.url;
          return exchange;
        } else {
          url = parseUrl(location, url);
        }
      } catch (error) {
        address.redirected = undefined;
        exchange.close();
        throw error;
      }
      exchange.close();
    }
  }
}
