import { BlockList, isIP } from "node:net";
import { unescape as percentDecoded } from "node:querystring";
import { HttpFailure } from "../http/failures.ts";

const KINDS = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"] as const;

export interface ProxyServer {
  /** The variable that names it, for messages. Its value may hold a password. */
  variable: string;
  kind: (typeof KINDS)[number];
  host: string;
  port: number;
  login: { user: string; password: string } | undefined;
}

interface Setting {
  variable: string;
  value: string;
}

/** The lower-case variable wins, even where it is empty. */
function settingOf(name: string): Setting | undefined {
  const variable = name in process.env ? name : name.toUpperCase();
  const value = process.env[variable]?.trim();
  // Windows has one variable for both spellings, and the upper-case one is what people look for.
  const shown = process.env[name.toUpperCase()]?.trim() === value ? name.toUpperCase() : variable;
  return value ? { variable: shown, value } : undefined;
}

function parseProxy({ variable, value }: Setting): ProxyServer {
  const text = value.includes("://") ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const scheme = url?.protocol === "socks:" ? "socks5h:" : url?.protocol;
  const kind = KINDS.find((each) => `${each}:` === scheme);
  if (!url?.hostname || !kind) {
    throw new HttpFailure(`${variable} is not the address of a proxy (${KINDS.join(", ")})`, {});
  }
  const login = { user: percentDecoded(url.username), password: percentDecoded(url.password) };
  return {
    variable,
    kind,
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port) || (kind === "http" ? 80 : kind === "https" ? 443 : 1080),
    login: login.user || login.password ? login : undefined,
  };
}

function isInRange(host: string, range: string): boolean {
  const [network, bits] = range.split("/");
  const version = isIP(network);
  const maxBits = version === 4 ? 32 : 128;
  const prefix = bits === undefined ? maxBits : Number.parseInt(bits, 10);
  if (version === 0 || version !== isIP(host) || !(prefix >= 0 && prefix <= maxBits)) return false;
  const family = version === 4 ? "ipv4" : "ipv6";
  const addresses = new BlockList();
  addresses.addSubnet(network, prefix, family);
  return addresses.check(host, family);
}

/** An entry is `*`, a domain, an address or a range of them, perhaps with a port. */
function isCoveredBy(entry: string, host: string, port: number): boolean {
  const withPort = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry);
  if (withPort && Number(withPort[2]) !== port) return false;
  const pattern = (withPort?.[1] ?? entry).replace(/[[\]]/g, "");
  if (pattern === "*") return true;
  if (isIP(host)) return isInRange(host, pattern);
  const domain = pattern.replace(/^\*?\.|\.$/g, "");
  return `.${host.replace(/\.$/, "")}`.endsWith(`.${domain}`);
}

function isExempt(host: string, port: number): boolean {
  const entries = (process.env.no_proxy || process.env.NO_PROXY || "").toLowerCase().split(/[\s,]+/);
  return entries.some((entry) => isCoveredBy(entry, host, port));
}

/** The proxies to try in turn for a server, where `undefined` is none. Throws if the one to use is unreadable. */
export function proxiesFor(protocol: string, host: string, port: number): (ProxyServer | undefined)[] {
  if (isExempt(host, port)) return [undefined];
  const own = settingOf(protocol === "https:" ? "https_proxy" : "http_proxy") ?? settingOf("all_proxy");
  if (own) return [parseProxy(own)];
  // Some users set only HTTP_PROXY and mean it for HTTPS too. Others do not, so a direct connection is tried after it.
  const borrowed = settingOf("http_proxy");
  try {
    return borrowed ? [parseProxy(borrowed), undefined] : [undefined];
  } catch {
    return [undefined];
  }
}

export function authorizationFor({ login }: ProxyServer): string | undefined {
  return login && `Basic ${Buffer.from(`${login.user}:${login.password}`).toString("base64")}`;
}
