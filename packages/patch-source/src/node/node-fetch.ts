import type { Dispatcher } from "undici";
import type { Fetch, HttpOptions } from "../http/options.ts";
import { DispatchedResponse } from "./dispatched-response.ts";

/** What launchers tell the retail CDN. */
const USER_AGENT = "FFXIV PATCH CLIENT";

/** As curl reads it: a proxy without a scheme is HTTP. */
function proxyFor(scheme: "http" | "https"): string | undefined {
  const proxy = (process.env[`${scheme}_proxy`] ?? process.env[`${scheme.toUpperCase()}_PROXY`])?.trim();
  if (!proxy) return undefined;
  const url = proxy.includes("://") ? proxy : `http://${proxy}`;
  if (URL.canParse(url)) return url;
  throw Object.assign(new Error(`${scheme.toUpperCase()}_PROXY is not a URL`), { code: "ERR_INVALID_URL" });
}

async function newDispatcher(): Promise<Dispatcher> {
  // Loaded at the first request, because it takes longer than the rest of the toolkit together.
  const { EnvHttpProxyAgent } = await import("undici");
  const proxies = { httpProxy: proxyFor("http"), httpsProxy: proxyFor("https") };
  // Stalls are watched for elsewhere. Plain HTTP is not tunnelled, as most proxies allow CONNECT only to port 443.
  return new EnvHttpProxyAgent({ ...proxies, headersTimeout: 0, bodyTimeout: 0, proxyTunnel: false });
}

/** undici's dispatcher in the shape of `fetch`. Its own `fetch` copies each byte through a web stream. */
function undiciFetch(): Fetch {
  let dispatcher: Promise<Dispatcher> | undefined;
  return async (href, { headers, signal }) => {
    dispatcher ??= newDispatcher();
    const { origin, pathname, search } = new URL(href);
    const request = {
      method: "GET",
      origin,
      path: pathname + search,
      headers: { "user-agent": USER_AGENT, ...headers },
    };
    const agent = await dispatcher;
    signal.throwIfAborted();
    const answer = new DispatchedResponse(signal);
    agent.dispatch(request, answer);
    return answer.response;
  };
}

export function withNodeFetch<Options extends HttpOptions>(options: Options): Options {
  return { ...options, fetch: options.fetch ?? undiciFetch() };
}
