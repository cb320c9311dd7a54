import { BlockList, isIP } from "node:net";
import { HttpFailure } from "../http/failures.ts";

const KINDS = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"] as const;

export interface ProxyServer {
  /** The variable that names it, for messages. Its value may hold a password. */
  variable: string;
  kind: (typeof KINDS)[number];
  host: string;
  port: number;
  login: { user: Buffer; password: Buffer } | undefined;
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

/** Only percent signs are special in a login, since people paste names such as OFFICE\alice and passwords with any character. */
function parseLogin(text: string): ProxyServer["login"] {
  const [user, ...rest] = text.split(":");
  const decoded = (part: string): Buffer => {
    const pieces = part.split(/(%[0-9a-f]{2})/i);
    return Buffer.concat(
      pieces.map((piece, index) => (index % 2 === 1 ? Buffer.from(piece.slice(1), "hex") : Buffer.from(piece))),
    );
  };
  return text === "" ? undefined : { user: decoded(user), password: decoded(rest.join(":")) };
}

/** Without a port, curl takes 1080 and most other programs the scheme's own, so both are tried. */
function parseProxy({ variable, value }: Setting): ProxyServer[] {
  const [, scheme = "http", login = "", server] = /^(?:([a-z][a-z0-9]*):\/\/)?(?:(.*)@)?(.*)$/is.exec(value) ?? [];
  const kind = KINDS.find((each) => each === scheme.toLowerCase().replace(/^socks$/, "socks5h"));
  // A scheme that URLs know nothing of keeps a port such as 80, which `http` would drop.
  const url = URL.canParse(`proxy://${server}`) ? new URL(`proxy://${server}`) : undefined;
  if (!url?.hostname || !kind) {
    const advice = `Write it as http://user:password@host:port, or unset it.`;
    throw new HttpFailure(`${variable} is not the address of a proxy (${KINDS.join(", ")})`, { advice });
  }
  const ports = url.port ? [Number(url.port)] : kind === "http" ? [80, 1080] : [kind === "https" ? 443 : 1080];
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  return ports.map((port) => ({ variable, kind, host, port, login: parseLogin(login) }));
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
  if (own) return parseProxy(own);
  // Some users set only HTTP_PROXY and mean it for HTTPS too. Others do not, so a direct connection is tried after it.
  const borrowed = settingOf("http_proxy");
  try {
    return borrowed ? [...parseProxy(borrowed), undefined] : [undefined];
  } catch {
    return [undefined];
  }
}

export function authorizationFor({ login }: ProxyServer): string | undefined {
  return login && `Basic ${Buffer.concat([login.user, Buffer.from(":"), login.password]).toString("base64")}`;
}
