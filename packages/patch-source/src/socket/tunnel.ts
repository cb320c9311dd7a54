import { lookup } from "node:dns/promises";
import { isIP, type Socket } from "node:net";
import { connectionFailure, HttpFailure, isRetryableStatus } from "../http/failures.ts";
import { authorizationFor, type ProxyServer } from "./proxy-settings.ts";

interface Destination {
  host: string;
  port: number;
}

const MAX_HEAD_BYTES = 2 ** 16;

const SOCKS = { connect: 1, noLogin: 0, password: 2, ipv4: 1, name: 3, ipv6: 4, granted4: 90 };
/** The replies of SOCKS 5 that say "not allowed" or "not supported". */
const PERMANENT_SOCKS_REPLIES = [2, 7, 8];

/** The next `length` bytes. Those after them stay in the socket. */
function readExactly(socket: Socket, length: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const stopListening = (): void => void socket.off("readable", tryReading).off("error", fail).off("close", fail);
    const fail = (error?: unknown): void => {
      stopListening();
      reject(connectionFailure(error instanceof Error ? error : new Error("the other side closed")));
    };
    const tryReading = (): void => {
      const bytes: Buffer | null = socket.read(length);
      if (bytes?.length === length) {
        stopListening();
        resolve(bytes);
      } else if (bytes || socket.destroyed) {
        fail();
      }
    };
    socket.on("readable", tryReading).on("error", fail).on("close", fail);
    tryReading();
  });
}

async function tunnelByHttp(socket: Socket, proxy: ProxyServer, { host, port }: Destination): Promise<void> {
  const authority = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const authorization = authorizationFor(proxy);
  const login = authorization ? `Proxy-Authorization: ${authorization}\r\n` : "";
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${login}\r\n`);
  // Informational answers may come before the real one.
  for (let status = 100, bytesLeft = MAX_HEAD_BYTES; status < 200; ) {
    let head = "";
    for (let tail = ""; !tail.endsWith("\n\r\n") && !tail.endsWith("\n\n"); head += tail.at(-1)) {
      if (bytesLeft-- === 0) throw new HttpFailure("the proxy's answer has endless headers", {});
      tail = tail.slice(-2) + (await readExactly(socket, 1)).toString("latin1");
    }
    status = Number(/^HTTP\/1\.\d +([1-9]\d\d)(?!\d)/.exec(head)?.[1]);
    if (Number.isNaN(status)) throw new HttpFailure("the proxy does not speak HTTP", {});
    if (status >= 300) throw proxyFailure(status);
  }
}

export function proxyFailure(status: number): HttpFailure {
  const login =
    "Put your login into the variable, as http://user:password@host:port. A proxy that takes only NTLM or Kerberos needs a relay such as Px.";
  return new HttpFailure(`the proxy answers ${status}`, {
    retryable: isRetryableStatus(status),
    advice: status === 407 ? login : undefined,
  });
}

function withLength(text: string | Buffer): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new HttpFailure("a name or password is too long for SOCKS", {});
  return [bytes.length, ...bytes];
}

const bytesOfPort = (port: number): number[] => [port >> 8, port & 255];

/** The host's IPv4 address, where it is one or is to be looked up here. Otherwise the proxy gets the name. */
async function addressFor(host: string, looksUpHere: boolean): Promise<number[] | undefined> {
  const found = looksUpHere ? await lookup(host, { family: 4 }).catch(() => undefined) : undefined;
  const address = found?.address ?? host;
  return isIP(address) === 4 ? address.split(".").map(Number) : undefined;
}

async function logInToSocks5(socket: Socket, { login }: ProxyServer): Promise<void> {
  const methods = login ? [SOCKS.noLogin, SOCKS.password] : [SOCKS.noLogin];
  socket.write(Uint8Array.of(5, methods.length, ...methods));
  const [version, method] = await readExactly(socket, 2);
  if (version !== 5) throw new HttpFailure("the proxy does not speak SOCKS 5", {});
  if (method === SOCKS.noLogin) return;
  if (!login || method !== SOCKS.password) throw new HttpFailure("the proxy asks for a login", {});
  socket.write(Uint8Array.of(1, ...withLength(login.user), ...withLength(login.password)));
  const [, refusal] = await readExactly(socket, 2);
  if (refusal !== 0) throw new HttpFailure("the proxy refuses the login", {});
}

async function tunnelBySocks5(socket: Socket, proxy: ProxyServer, { host, port }: Destination): Promise<void> {
  const address = await addressFor(host, proxy.kind === "socks5");
  await logInToSocks5(socket, proxy);
  const destination = address ? [SOCKS.ipv4, ...address] : [SOCKS.name, ...withLength(host)];
  socket.write(Uint8Array.of(5, SOCKS.connect, 0, ...destination, ...bytesOfPort(port)));
  const [version, reply, , kind] = await readExactly(socket, 4);
  if (version !== 5) throw new HttpFailure("the proxy does not speak SOCKS 5", {});
  if (reply !== 0) {
    throw new HttpFailure(`the proxy refuses with code ${reply}`, {
      retryable: !PERMANENT_SOCKS_REPLIES.includes(reply),
    });
  }
  // The reply ends with an address and a port, which are of no use here.
  const addressBytes = { [SOCKS.ipv4]: 4, [SOCKS.ipv6]: 16 }[kind] ?? (await readExactly(socket, 1))[0];
  await readExactly(socket, addressBytes + 2);
}

async function tunnelBySocks4(socket: Socket, proxy: ProxyServer, { host, port }: Destination): Promise<void> {
  const address = await addressFor(host, proxy.kind === "socks4");
  const user = [...(proxy.login?.user ?? []), 0];
  // The address 0.0.0.1 says that a name follows.
  const destination = address ? [...address, ...user] : [0, 0, 0, 1, ...user, ...Buffer.from(`${host}\0`)];
  socket.write(Uint8Array.of(4, SOCKS.connect, ...bytesOfPort(port), ...destination));
  const [, reply] = await readExactly(socket, 8);
  if (reply !== SOCKS.granted4) throw new HttpFailure(`the proxy refuses with code ${reply}`, { retryable: true });
}

/** Makes the proxy at the other end of `socket` pass all further bytes on. */
export function openTunnel(socket: Socket, proxy: ProxyServer, destination: Destination): Promise<void> {
  if (proxy.kind.startsWith("http")) return tunnelByHttp(socket, proxy, destination);
  return (proxy.kind.startsWith("socks5") ? tunnelBySocks5 : tunnelBySocks4)(socket, proxy, destination);
}
