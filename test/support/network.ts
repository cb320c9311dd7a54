import { execFileSync } from "node:child_process";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { onTestFinished } from "vitest";
import { tempFolder } from "./folders.ts";

/** A self-signed certificate for loopback, in `folder` as cert.pem and key.pem. */
export function makeCertificate(folder = tempFolder()) {
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:cdn.test,DNS:localhost -addext basicConstraints=CA:FALSE";
  execFileSync("openssl", request.split(" "), { cwd: folder, stdio: "ignore" });
  const file = path.join(folder, "cert.pem");
  return { file, cert: fs.readFileSync(file), key: fs.readFileSync(path.join(folder, "key.pem")) };
}

/** Listens on loopback until the test ends, and gives the port. With a certificate it speaks TLS. */
export async function listenRaw(onSocket, certificate = undefined) {
  const sockets = [];
  const accept = (socket) => {
    sockets.push(socket.on("error", () => {}));
    onSocket(socket, sockets.length - 1);
  };
  const server = certificate ? tls.createServer(certificate, accept) : net.createServer(accept);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export function passOn(socket, port, firstBytes = undefined) {
  const onward = net.connect(port, "127.0.0.1").on("error", () => socket.destroy());
  if (firstBytes) onward.write(firstBytes);
  socket.on("close", () => onward.destroy());
  socket.pipe(onward).pipe(socket);
}

const nextBytes = (socket) => new Promise((resolve) => socket.once("data", resolve));

async function socks5(socket, greeting, seen) {
  const wantsLogin = greeting.subarray(2).includes(2);
  socket.write(Uint8Array.of(5, wantsLogin ? 2 : 0));
  if (wantsLogin) {
    const login = await nextBytes(socket);
    seen.login = `${login.subarray(2, 2 + login[1])}:${login.subarray(3 + login[1])}`;
    socket.write(Uint8Array.of(1, 0));
  }
  const request = await nextBytes(socket);
  seen.host = request[3] === 1 ? request.subarray(4, 8).join(".") : String(request.subarray(5, -2));
  socket.write(Uint8Array.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
  passOn(socket, request.readUInt16BE(request.length - 2));
}

function socks4(socket, request, seen) {
  seen.host = request[4] === 0 ? String(request.subarray(8)).split("\0")[1] : request.subarray(4, 8).join(".");
  socket.write(Uint8Array.of(0, 90, 0, 0, 0, 0, 0, 0));
  passOn(socket, request.readUInt16BE(2));
}

function httpProxy(socket, request, seen) {
  const [, method, host, port] = /^(\w+) (?:http:\/\/)?([^:]+):(\d+)/.exec(request);
  const login = /proxy-authorization: Basic (\S+)/i.exec(request)?.[1];
  Object.assign(seen, { host, login: login && atob(login) });
  if (method === "CONNECT") socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
  passOn(socket, Number(port), method === "CONNECT" ? undefined : request);
}

/** A proxy for HTTP, SOCKS 4 and SOCKS 5, to which every name means loopback. `seen` has a row for each connection. */
export async function startProxy(certificate = undefined) {
  const seen = [];
  const port = await listenRaw(async (socket) => {
    const first = await nextBytes(socket);
    seen.push({});
    await ({ 4: socks4, 5: socks5 }[first[0]] ?? httpProxy)(socket, first, seen.at(-1));
  }, certificate);
  return { address: `127.0.0.1:${port}`, seen };
}

/** A link to a server on loopback. Its `rate` in bytes a second may be changed, and `bytes` counts what it has carried. */
export async function slowLink(url, rate) {
  const link = { rate, bytes: 0, url: "" };
  let freeAt = 0;
  const port = await listenRaw(async (socket) => {
    const onward = net.connect(new URL(url).port, "127.0.0.1").on("error", () => socket.destroy());
    socket.on("close", () => onward.destroy()).pipe(onward);
    try {
      for await (const piece of onward) {
        for (let at = 0; at < piece.length && !socket.destroyed; at += 16_384) {
          const packet = piece.subarray(at, at + 16_384);
          freeAt = Math.max(freeAt, performance.now() - 20) + (1000 * packet.length) / link.rate;
          if (freeAt > performance.now()) await sleep(freeAt - performance.now());
          if (socket.destroyed) return;
          link.bytes += packet.length;
          await new Promise((resolve) => socket.write(packet, resolve));
        }
      }
      socket.end();
    } catch {
      socket.destroy();
    }
  });
  return Object.assign(link, { url: Object.assign(new URL(url), { port }).href });
}
