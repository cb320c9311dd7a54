import type { Dispatcher } from "undici";
import type { Fetch, HttpOptions } from "../http/options.ts";

/** What launchers tell the retail CDN. */
const USER_AGENT = "FFXIV PATCH CLIENT";

async function newDispatcher(): Promise<Dispatcher> {
  // Loaded at the first request, because it takes longer than the rest of the toolkit together.
  const { EnvHttpProxyAgent } = await import("undici");
  // Stalls are watched for elsewhere. Plain HTTP is not tunnelled, as most proxies allow CONNECT only to port 443.
  return new EnvHttpProxyAgent({ headersTimeout: 0, bodyTimeout: 0, proxyTunnel: false });
}

/** undici's `request` in the shape of `fetch`. Its own `fetch` copies each byte through a web stream. */
function undiciFetch(): Fetch {
  let dispatcher: Promise<Dispatcher> | undefined;
  return async (href, { headers, signal }) => {
    dispatcher ??= newDispatcher();
    const { origin, pathname, search } = new URL(href);
    const request = { origin, path: pathname + search, headers: { "user-agent": USER_AGENT, ...headers }, signal };
    const answer = await (await dispatcher).request({ ...request, method: "GET" });
    // An error reaches whoever reads. Without a listener, one in a body that is dropped would end the process.
    const pieces = answer.body.on("error", () => {})[Symbol.asyncIterator]();
    const reader = { read: () => pieces.next(), cancel: async () => void answer.body.destroy() };
    return {
      status: answer.statusCode,
      headers: { get: (name) => answer.headers[name]?.toString() ?? null },
      body: { getReader: () => reader },
    };
  };
}

export function withNodeFetch<Options extends HttpOptions>(options: Options): Options {
  return { ...options, fetch: options.fetch ?? undiciFetch() };
}
