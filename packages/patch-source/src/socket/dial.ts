import dns from "node:dns";
import { once } from "node:events";
import net, { type Socket } from "node:net";
import { systemCode } from "@zipatch/common";
import { connectionFailure } from "../http/failures.ts";
import type { ProxyServer } from "./proxy-settings.ts";
import { adviseOnOldNode, type SystemTrust } from "./trust.ts";
import { openTunnel } from "./tunnel.ts";

/** The way to a server. */
export interface Route {
  url: URL;
  proxy: ProxyServer | undefined;
}

/** Says whether a body is under way. The piece is valid only during the call. */
type OnData = (piece: Uint8Array) => boolean;

const BODY_READ_BYTES = 2 ** 18;
/**
 * The first read is small, because body bytes that come with the headers must be copied until someone asks for them.
 */
const HEAD_READ_BYTES = 2 ** 12;
/** Node gives each address but the last a quarter of a second, which a distant server does not answer in. */
const MILLISECONDS_PER_ADDRESS = 2000;

export const hostnameOf = ({ hostname }: URL): string => hostname.replace(/^\[(.*)\]$/, "$1");

export const portOf = ({ port, protocol }: URL): number => Number(port) || (protocol === "https:" ? 443 : 80);

/** Plain HTTP is handed to an HTTP proxy and not tunnelled, as most allow a tunnel only to port 443. */
export function isForwarded({ url, proxy }: Route): boolean {
  return url.protocol === "http:" && (proxy?.kind === "http" || proxy?.kind === "https");
}

/**
 * Reads into one reused buffer. Node's HTTP clients make a new one for each read, which takes four times the processor.
 */
function readingInto(onData: OnData): { onread: net.OnReadOpts } {
  const forBody = Buffer.allocUnsafeSlow(BODY_READ_BYTES);
  const forHead = forBody.subarray(0, HEAD_READ_BYTES);
  let isInBody = false;
  const callback = (length: number, buffer: Uint8Array): boolean => {
    isInBody = onData(new Uint8Array(buffer.buffer, buffer.byteOffset, length));
    return true;
  };
  return { onread: { buffer: () => (isInBody ? forBody : forHead), callback } };
}

/** Waits for a step of connecting, and gives the socket up if it fails or is aborted. */
async function during<T>(socket: Socket, signal: AbortSignal, step: () => Promise<T>): Promise<T> {
  const giveUp = (): void => void socket.destroy(new Error("the request was dropped"));
  // The step has its own error listener. This one keeps a later error from ending the process.
  socket.on("error", () => {});
  signal.addEventListener("abort", giveUp);
  try {
    signal.throwIfAborted();
    return await step();
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    signal.removeEventListener("abort", giveUp);
  }
}

/** What the connections of one run have learnt. */
export interface DialMemory {
  trust: SystemTrust;
  /** By host name, the address that answered last. It is tried first, so a dead one costs its wait only once. */
  goodAddresses: Map<string, string>;
}

function lookupPreferring(good: string | undefined): net.LookupFunction {
  return (hostname, options, done) =>
    dns.lookup(hostname, options, (error, found, family) => {
      const byPreference = (a: dns.LookupAddress, b: dns.LookupAddress): number =>
        Number(b.address === good) - Number(a.address === good);
      done(error, Array.isArray(found) ? found.toSorted(byPreference) : found, family);
    });
}

/** One try at a way to a server. */
class Dialler {
  /** The host of the last TLS handshake, unless that used the system's authorities already. */
  hostToTrust: string | undefined;
  readonly #memory: DialMemory;
  readonly #signal: AbortSignal;

  constructor(memory: DialMemory, signal: AbortSignal) {
    this.#memory = memory;
    this.#signal = signal;
  }

  async connectAlong(route: Route, onData: OnData): Promise<Socket> {
    const { url, proxy } = route;
    const server = { host: hostnameOf(url), port: portOf(url), isSecure: url.protocol === "https:" };
    if (!proxy) return this.#connect(server, readingInto(onData));
    const proxyServer = { ...proxy, isSecure: proxy.kind === "https" };
    if (isForwarded(route)) return this.#connect(proxyServer, readingInto(onData));
    const socket = await this.#connect(proxyServer, {});
    await during(socket, this.#signal, () => openTunnel(socket, proxy, server));
    return server.isSecure ? this.#connect(server, { socket }) : socket;
  }

  async #connect(
    { host, port, isSecure }: { host: string; port: number; isSecure: boolean },
    extras: { socket?: Socket; onread?: net.OnReadOpts },
  ): Promise<Socket> {
    const { trust, goodAddresses } = this.#memory;
    const good = goodAddresses.get(host);
    const options = {
      host,
      port,
      autoSelectFamilyAttemptTimeout: MILLISECONDS_PER_ADDRESS,
      ...(good && { lookup: lookupPreferring(good) }),
      ...extras,
    };
    // Loaded only here, to keep start-up short.
    const tls = isSecure ? await import("node:tls") : undefined;
    const secureContext = tls && trust.hosts.has(host) ? await trust.context(tls) : undefined;
    if (tls) this.hostToTrust = secureContext ? undefined : host;
    const servername = net.isIP(host) ? undefined : host.replace(/\.$/, "");
    const socket = tls
      ? tls.connect({ ...options, ...(secureContext && { secureContext }), servername, ALPNProtocols: ["http/1.1"] })
      : net.connect(options);
    await during(socket, this.#signal, () => once(socket, tls ? "secureConnect" : "connect"));
    if (!extras.socket && socket.remoteAddress) goodAddresses.set(host, socket.remoteAddress);
    return socket.setNoDelay();
  }
}

/** Only another authority could mend these. */
const UNKNOWN_AUTHORITY = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_UNTRUSTED|CERT_SIGNATURE/;

/** Opens a socket that is ready for a request. */
export async function dial(route: Route, memory: DialMemory, signal: AbortSignal, onData: OnData): Promise<Socket> {
  const dialler = new Dialler(memory, signal);
  try {
    const socket = await dialler.connectAlong(route, onData);
    // `onread` does not work through a tunnel, nor in every runtime, so ordinary data events are handled too.
    socket.on("data", (piece) => onData(new Uint8Array(piece.buffer, piece.byteOffset, piece.length)));
    return socket.resume();
  } catch (error) {
    if (!UNKNOWN_AUTHORITY.test(systemCode(error) ?? "")) throw error;
    const host = dialler.hostToTrust;
    if (host === undefined) throw adviseOnOldNode(connectionFailure(error), await import("node:tls"));
    memory.trust.hosts.add(host);
    return dial(route, memory, signal, onData);
  }
}
