import { X509Certificate } from "node:crypto";
import path from "node:path";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { proxiesFor } from "../../packages/patch-source/src/socket/proxy-settings.ts";
import { sampleChain } from "../support/chains.ts";
import { json, ok } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { listenRaw, makeCertificate, passOn, startProxy } from "../support/network.ts";
import { closedPort, serve } from "../support/server.ts";

const chain = sampleChain();

/** The chain over HTTP and HTTPS, and a way to install it with some variables set. */
async function stage() {
  const { folder, plan, game } = chain.onDisk();
  await ok("plan", folder, "-o", plan);
  const certificate = makeCertificate();
  const http = Number(new URL((await serve(chain.patches)).url).port);
  const ports = { http, https: await listenRaw((socket) => passOn(socket, http), certificate) };
  const install = async (scheme, host, env, ...flags) => {
    const args = ["apply", plan, "--dir", game, "--source", `${scheme}://${host}:${ports[scheme]}/`, ...flags];
    const result = await json(args, { env: { NODE_EXTRA_CA_CERTS: certificate.file, ...env } });
    if (result.ok) expect(describeGame(game)).toEqual(describeTree(chain.after()));
    return result;
  };
  return { install, certificate, ports };
}

test.each([
  ["https", "HTTPS_PROXY", "http://me:p%40ss@", { host: "cdn.test", login: "me:p@ss" }],
  ["https", "https_proxy", "", { host: "cdn.test" }],
  ["https", "HTTPS_PROXY", "https://", { host: "cdn.test" }],
  ["https", "HTTPS_PROXY", "socks5h://me:p%40ss@", { host: "cdn.test", login: "me:p@ss" }],
  ["https", "HTTP_PROXY", "http://", { host: "cdn.test" }],
  ["https", "ALL_PROXY", "socks4a://", { host: "cdn.test" }],
  ["http", "HTTP_PROXY", "http://me:pass@", { host: "cdn.test", login: "me:pass" }],
  ["http", "http_proxy", "http://OFFICE\\me:p@s/s#?:%@", { host: "cdn.test", login: "OFFICE\\me:p@s/s#?:%" }],
  ["https", "HTTPS_PROXY", "socks5h://OFFICE%5Cme:pä ß@", { host: "cdn.test", login: "OFFICE\\me:pä ß" }],
  ["http", "http_proxy", "socks5://", { host: "127.0.0.1" }],
  ["http", "all_proxy", "socks4://", { host: "127.0.0.1" }],
])("%s goes through %s=%s…", async (scheme, variable, prefix, expected) => {
  const { install, certificate } = await stage();
  const { address, seen } = await startProxy(prefix === "https://" ? certificate : undefined);
  const result = await install(scheme, expected.host, { [variable]: prefix + address });
  expect(result).toMatchObject({ ok: true, retries: 0, stderr: "" });
  expect(seen[0]).toEqual(expected);
});

describe("a bad proxy", () => {
  test.each([
    ["of an unknown kind", async () => "ftp://me:SECRET@127.0.0.1"],
    ["that is no URL", async () => "http://me:SECRET@[nonsense"],
    [
      "that wants a login",
      async () => `127.0.0.1:${await listenRaw((socket) => socket.end("HTTP/1.1 407 No\r\n\r\n"))}`,
    ],
  ])("%s is named at once, and spares other requests", async (_, proxy) => {
    const { install } = await stage();
    const env = { HTTPS_PROXY: await proxy() };
    const { error } = await install("https", "127.0.0.1", env);
    expect(error).toMatchObject({ code: "Network", tries: 1, message: expect.stringContaining("HTTPS_PROXY") });
    expect(error.message).not.toContain("SECRET");
    expect(await install("http", "127.0.0.1", env)).toMatchObject({ ok: true });
  });

  const silent = async () => `127.0.0.1:${await listenRaw(() => {})}`;

  test.each([async () => "::", closedPort, silent])("for HTTP does not stop HTTPS", async (proxy) => {
    const { install } = await stage();
    expect(await install("https", "127.0.0.1", { HTTP_PROXY: await proxy() })).toMatchObject({ ok: true, retries: 0 });
  });
});

describe("an authority that Node does not know", () => {
  test.each([
    ["SSL_CERT_FILE", ({ file }) => file],
    [
      "SSL_CERT_FILE",
      ({ cert }) =>
        path.join(writeTree(tempFolder(), { "exported.cer": new X509Certificate(cert).raw }), "exported.cer"),
    ],
    ["SSL_CERT_DIR", ({ file }) => ["missing", path.dirname(file)].join(path.delimiter)],
  ])("is taken from %s (%#)", async (variable, valueFor) => {
    const { install, certificate } = await stage();
    const env = { NODE_EXTRA_CA_CERTS: undefined, [variable]: valueFor(certificate) };
    expect(await install("https", "127.0.0.1", env)).toMatchObject({ ok: true, retries: 0 });
  });

  test("is refused if it is nowhere, with what to do", async () => {
    const { install } = await stage();
    const { error } = await install("https", "127.0.0.1", {
      NODE_EXTRA_CA_CERTS: undefined,
      SSL_CERT_FILE: makeCertificate().file,
    });
    expect(error).toMatchObject({ code: "Network", tries: 1, message: expect.stringContaining("antivirus") });
  });
});

test("a proxy without a port is tried at its scheme's and at curl's", () => {
  vi.stubEnv("no_proxy", "other.test");
  const portsOf = (value) =>
    vi.stubEnv("http_proxy", value) && proxiesFor("http:", "cdn.test", 80).map(({ port }) => port);
  expect(["proxy.test", "http://proxy.test:80/"].map(portsOf)).toEqual([[80, 1080], [80]]);
});

describe("NO_PROXY", () => {
  beforeEach(() => {
    vi.stubEnv("http_proxy", "proxy.test:3128");
    vi.stubEnv("no_proxy", "");
  });

  test.each([
    ["*", "cdn.test", true],
    ["other.test, *", "cdn.test", true],
    ["CDN.test", "eu.cdn.test", true],
    [".cdn.test", "cdn.test.", true],
    ["*.cdn.test", "eu.cdn.test", true],
    ["cdn.test", "mycdn.test", false],
    ["cdn.test:80", "cdn.test", true],
    ["cdn.test:81", "cdn.test", false],
    ["10.0.0.0/8,127.0.0.0/8", "127.0.0.1", true],
    ["127.0.1.0/24", "127.0.0.1", false],
    ["127.0.0.0/99,0.0.1", "127.0.0.1", false],
    ["[::1]:80", "::1", true],
    ["fd00::/8", "fd12::1", true],
    ["", "cdn.test", false],
  ])("%j exempts %s: %s", (entries, host, isExempt) => {
    vi.stubEnv("NO_PROXY", entries);
    expect(proxiesFor("http:", host, 80).map((proxy) => proxy?.host)).toEqual([isExempt ? undefined : "proxy.test"]);
  });
});

test.each([
  ["ends in internal_error", (socket) => socket.once("data", () => socket.end(Buffer.from("15030300020250", "hex")))],
  ["is answered in plain text", (socket) => socket.end("HTTP/1.1 503 Busy\r\n\r\n")],
  ["is never answered", () => {}],
])("a TLS handshake that %s is tried again", async (_, misbehave) => {
  const { install, ports } = await stage();
  const { https } = ports;
  ports.https = await listenRaw((socket, number) => (number === 0 ? misbehave(socket) : passOn(socket, https)));
  const result = await install("https", "127.0.0.1", {}, "--timeout", "1.5", "--connections", "1");
  expect(result).toMatchObject({ ok: true, retries: 1 });
});
