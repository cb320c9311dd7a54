import { once } from "node:events";
import net, { type Socket } from "node:net";
import type { ProxyServer } from "./proxy-settings.ts";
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

export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[(.*)\]$/, "$1");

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

async function connect(
  { host, port, isSecure }: { host: string; port: number; isSecure: boolean },
  extras: { socket?: Socket; onread?: net.OnReadOpts },
  signal: AbortSignal,
): Promise<Socket> {
  const options = { host, port, autoSelectFamilyAttemptTimeout: MILLISECONDS_PER_ADDRESS, ...extras };
  // Loaded only here, to keep start-up short.
  const tls = isSecure ? await import("node:tls") : undefined;
  const servername = net.isIP(host) ? undefined : host;
  const socket = tls ? tls.connect({ ...options, servername, ALPNProtocols: ["http/1.1"] }) : net.connect(options);
  await during(socket, signal, () => once(socket, tls ? "secureConnect" : "connect"));
  return socket.setNoDelay();
}

async function connectAlong(route: Route, signal: AbortSignal, onData: OnData): Promise<Socket> {
  const { url, proxy } = route;
  const server = { host: hostOf(url), port: portOf(url), isSecure: url.protocol === "https:" };
  if (!proxy) return connect(server, readingInto(onData), signal);
  const proxyServer = { ...proxy, isSecure: proxy.kind === "https" };
  if (isForwarded(route)) return connect(proxyServer, readingInto(onData), signal);
  const socket = await connect(proxyServer, {}, signal);
  await during(socket, signal, () => openTunnel(socket, proxy, server));
  return server.isSecure ? connect(server, { socket }, signal) : socket;
}

/** Opens a socket that is ready for a request. */
export async function dial(route: Route, signal: AbortSignal, onData: OnData): Promise<Socket> {
  const socket = await connectAlong(route, signal, onData);
  // `onread` does not work through a tunnel, nor in every runtime, so ordinary data events are handled too.
  socket.on("data", (piece) => onData(new Uint8Array(piece.buffer, piece.byteOffset, piece.length)));
  return socket.resume();
}
