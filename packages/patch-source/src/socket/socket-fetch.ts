import type { Run } from "@zipatch/common";
import { connectionFailure, HttpFailure } from "../http/failures.ts";
import type { Fetch, FetchResponse } from "../http/options.ts";
import { Connection, StaleConnection } from "./connection.ts";
import { hostOf, isForwarded, portOf, type Route } from "./dial.ts";
import { authorizationFor, proxiesFor } from "./proxy-settings.ts";

/** What launchers tell the retail CDN. */
const USER_AGENT = "FFXIV PATCH CLIENT";
const PROXY_LOGIN_REQUIRED = 407;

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
  if (proxy && failure instanceof HttpFailure) failure.message += `, by way of ${proxy.variable}`;
  return failure;
}

/** Makes GET requests over connections that it keeps alive. */
class ConnectionPool {
  readonly #routes = new Map<Connection, Route>();

  async get(url: URL, headers: Record<string, string>, signal: AbortSignal): Promise<FetchResponse> {
    const [connection, route] = this.#findIdle(url) ?? (await this.#open(url, signal));
    try {
      const response = await connection.send(requestText(route, headers), signal);
      if (!route.proxy || response.status !== PROXY_LOGIN_REQUIRED) return response;
      throw new HttpFailure("the proxy answers 407", {});
    } catch (error) {
      if (error instanceof StaleConnection && !signal.aborted) return this.get(url, headers, signal);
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

  async #open(url: URL, signal: AbortSignal): Promise<[Connection, Route]> {
    let firstFailure: unknown;
    for (const proxy of proxiesFor(url.protocol, hostOf(url), portOf(url))) {
      const route = { url, proxy };
      try {
        const connection = await Connection.open(route, signal);
        this.#routes.set(connection, route);
        return [connection, route];
      } catch (error) {
        firstFailure ??= failureAlong(route, error);
        if (signal.aborted) break;
      }
    }
    throw firstFailure;
  }
}

/** The toolkit's own client, on the connections of a run. */
export function socketFetch(run: Run): Fetch {
  return (href, { headers, signal }) => run.own(ConnectionPool).get(new URL(href), headers, signal);
}
