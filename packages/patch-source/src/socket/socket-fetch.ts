import type { Run } from "@zipatch/common";
import { cancelled, onAbort } from "@zipatch/common";
import { connectionFailure, HttpFailure } from "../http/failures.ts";
import type { DialOptions, Fetch, FetchResponse } from "../http/options.ts";
import { Connection, StaleConnection } from "./connection.ts";
import { type DialMemory, hostnameOf, isForwarded, portOf, type Route } from "./dial.ts";
import { authorizationFor, proxiesFor } from "./proxy-settings.ts";
import { SystemTrust } from "./trust.ts";
import { proxyFailure } from "./tunnel.ts";

/** What launchers tell the retail CDN. */
const USER_AGENT = "FFXIV PATCH CLIENT";
const PROXY_LOGIN_REQUIRED = 407;

/** How long one way to a server is waited for, while there is another to try. */
const MILLISECONDS_PER_WAY = 3000;

type Request = Parameters<Fetch>[1] & { dial?: DialOptions };

function requestText(route: Route, headers: Record<string, string>): string {
  const { url, proxy } = route;
  const forwarder = isForwarded(route) ? proxy : undefined;
  const login = forwarder && authorizationFor(forwarder);
  const fields = {
    host: url.host,
    "user-agent": USER_AGENT,
    accept: "*/*",
    ...(login && { "proxy-authorization": login }),
    ...headers,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  return `GET ${forwarder ? url.origin : ""}${url.pathname}${url.search} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** Says in a failure which variable sent the request that way. */
function failureAlong({ proxy }: Route, error: unknown): unknown {
  const failure = connectionFailure(error);
  if (!proxy || !(failure instanceof HttpFailure)) return failure;
  failure.message += `, by way of ${proxy.variable}`;
  failure.advice ??= `Check the connection, and the proxy in ${proxy.variable}.`;
  return failure;
}

/** Makes GET requests over connections that it keeps alive. */
class ConnectionPool {
  readonly #routes = new Map<Connection, Route>();

  /** By origin, which of its ways is tried first, and whether that has worked. */
  readonly #ways = new Map<string, { first: number; isProven: boolean }>();
  readonly #memory: DialMemory = { trust: new SystemTrust(), goodAddresses: new Map() };

  async get(url: URL, request: Request): Promise<FetchResponse> {
    const { headers, signal, dial = { timeout: Number.POSITIVE_INFINITY, onDialling() {} } } = request;
    const [connection, route] = this.#findIdle(url) ?? (await this.#open(url, signal, dial));
    try {
      const response = await connection.send(requestText(route, headers), signal);
      if (!route.proxy || response.status !== PROXY_LOGIN_REQUIRED) return response;
      throw proxyFailure(PROXY_LOGIN_REQUIRED);
    } catch (error) {
      if (error instanceof StaleConnection && !signal.aborted) return this.get(url, request);
      throw failureAlong(route, error);
    }
  }

  close(): void {
    for (const connection of this.#routes.keys()) connection.close(new Error("the run has ended"));
  }

  #findIdle(url: URL): [Connection, Route] | undefined {
    for (const [connection, route] of this.#routes) {
      if (connection.isClosed) this.#routes.delete(connection);
      else if (connection.isIdle && route.url.origin === url.origin) return [connection, { ...route, url }];
    }
    return undefined;
  }

  /**
   * Tries each way to the server, beginning with the one that worked last. A way that is silent is left after a short
   * time, and is first again at the next try if no other has worked.
   */
  async #open(url: URL, signal: AbortSignal, { timeout, onDialling }: DialOptions): Promise<[Connection, Route]> {
    const proxies = proxiesFor(url.protocol, hostnameOf(url), portOf(url));
    const { first = 0, isProven = false } = this.#ways.get(url.origin) ?? {};
    let failure: unknown;
    onDialling(true);
    for (let count = 0; count < proxies.length && !signal.aborted; count++) {
      const number = (first + count) % proxies.length;
      const route = { url, proxy: proxies[number] };
      const patience =
        count === proxies.length - 1 || isProven ? undefined : Math.min(MILLISECONDS_PER_WAY, timeout / 3);
      try {
        const connection = await withDeadline(signal, patience, (own) => Connection.open(route, this.#memory, own));
        this.#routes.set(connection, route);
        this.#ways.set(url.origin, { first: number, isProven: true });
        onDialling(false);
        return [connection, route];
      } catch (error) {
        // A way that is known to be wrong, such as a bad certificate, says more than one that was only silent.
        const own = failureAlong(route, error);
        if (!failure || (!route.proxy && own instanceof HttpFailure && !own.retryable)) failure = own;
      }
    }
    this.#ways.set(url.origin, { first: (first + 1) % proxies.length, isProven: false });
    throw failure ?? cancelled();
  }
}

async function withDeadline<T>(
  signal: AbortSignal,
  milliseconds: number | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (milliseconds === undefined) return work(signal);
  const own = new AbortController();
  const timer = setTimeout(() => own.abort(), milliseconds);
  const unsubscribe = onAbort(signal, () => own.abort());
  try {
    return await work(own.signal);
  } finally {
    clearTimeout(timer);
    unsubscribe();
  }
}

/** The toolkit's own client, on the connections of a run. */
export function socketFetch(run: Run): Fetch {
  return (href, init) => run.own(ConnectionPool).get(new URL(href), init as Request);
}
