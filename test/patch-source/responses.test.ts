import { HttpPatchSource, loadPatchList } from "@zipatch/patch-source";
import fc from "fast-check";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { waitAskedFor } from "../../packages/patch-source/src/http/retry-after.ts";
import { ResponseParser } from "../../packages/patch-source/src/socket/response-parser.ts";
import { check } from "../support/arbitraries.ts";
import { listenRaw } from "../support/network.ts";
import { serve, usual } from "../support/server.ts";

beforeAll(() => vi.stubEnv("no_proxy", "*"));

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n`;

function parse(text, cuts = []) {
  const seen = { body: "" };
  const parser = new ResponseParser({
    onHead: ({ status }) => Object.assign(seen, { status }),
    onBody: (piece) => Object.assign(seen, { body: seen.body + Buffer.from(piece) }),
  });
  const bounds = [0, ...cuts.map((cut) => cut % text.length).sort((a, b) => a - b), text.length];
  for (const [index, end] of bounds.slice(1).entries()) parser.push(Buffer.from(text.slice(bounds[index], end)));
  return { ...seen, ending: parser.isComplete ? (parser.isReusable ? "keep" : "close") : "open" };
}

describe("a response, however it is cut into pieces,", () => {
  test.each([
    ["with a length", `${OK}Content-Length: 5\r\n\r\nhello`, "keep"],
    ["with bare line feeds and no reason", "HTTP/1.1 200\ncontent-length:5\n\nhello", "keep"],
    ["with its length twice, and junk", `${OK}Content-Length: 5\r\njunk\r\nContent-Length: 5, 5\r\n\r\nhello`, "keep"],
    ["after early hints", `HTTP/1.1 103 Hints\r\nContent-Length: 9\r\n\r\n${OK}Content-Length: 5\r\n\r\nhello`, "keep"],
    ["in chunks with a trailer", `${CHUNKED}\r\n2;x=y\r\nhe\r\n003\r\nllo\r\n0\r\nA: b\r\n\r\n`, "keep"],
    ["in chunks and with a length", `${CHUNKED}Content-Length: 1\r\n\r\n5\r\nhello\r\n0\r\n\r\n`, "close"],
    ["with bytes after its end", `${OK}Content-Length: 5\r\n\r\nhello!`, "close"],
    ["that asks to close", `${OK}Connection: close\r\nContent-Length: 5\r\n\r\nhello`, "close"],
    ["of HTTP/1.0", "HTTP/1.0 200 OK\r\nContent-Length: 5\r\n\r\nhello", "close"],
    ["that ends with its connection", `${OK}\r\nhello`, "open"],
    ["that is cut short", `${CHUNKED}\r\n5\r\nhello\r\n`, "open"],
  ])("%s gives its body", (_, text, ending) =>
    check(50, fc.array(fc.nat()), async (cuts) => {
      expect(parse(text, cuts)).toEqual({ status: 200, body: "hello", ending });
    }),
  );

  test.each([
    ["no HTTP status", "SSH-2.0\r\n"],
    ["no valid Content-Length", `${OK}Content-Length: 5\r\nContent-Length: 6\r\n\r\n`],
    ["a chunk without a size", `${CHUNKED}\r\n-1\r\n`],
    ["longer than it says", `${CHUNKED}\r\n1\r\nab\r\n`],
    ["endless headers", "HTTP/1.1 100 Continue\r\n\r\n".repeat(20_000)],
  ])("is refused for %s", (reason, text) => expect(() => parse(text, [7, 20])).toThrow(reason));
});

test("a kept connection that the server has given up costs no retry", async () => {
  const answer = "HTTP/1.1 206 Partial\r\nContent-Range: bytes 0-4/5\r\nContent-Length: 5\r\n\r\nhello";
  const port = await listenRaw((socket) =>
    socket.once("data", () => socket.once("data", () => socket.destroy()).write(answer)),
  );
  const source = new HttpPatchSource(`http://127.0.0.1:${port}`, [{ name: "a" }]);
  const into = Buffer.alloc(10);
  await source.read(0, 0, into.subarray(0, 5));
  await source.read(0, 0, into.subarray(5));
  expect([String(into), source.stats.retries]).toEqual(["hellohello", 0]);
});

test.each([
  ["120", 120_000],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 7000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 7000],
  ["Sun Nov  6 08:49:37 1994", 7000],
  ["Sun Nov  6 08:49:00 1994", 0],
  ["soon", 0],
])("Retry-After: %s counts from the answer's date", (retryAfter, milliseconds) => {
  expect(waitAskedFor(retryAfter, "Sun, 06 Nov 1994 08:49:30 GMT")).toBe(milliseconds);
});

describe("a small file", () => {
  const listOf = (version) => Buffer.from(`12\t1\t1\t1\t${version}\thttp://cdn.test/boot/D${version}.patch\n`);
  const before = listOf("2025.01.01.0000.0000");
  const after = listOf("2026.02.02.0000.0000");
  const load = async (behave, options = {}) => {
    const { url } = await serve([{ name: "list", bytes: after }], behave);
    return loadPatchList(`${url}list`, { retryDelay: 1, ...options });
  };

  test("that is replaced while its download is broken comes whole from one version", async () => {
    const rows = await load((asked) => {
      const answer = asked.number === 0 ? { status: 200, body: before, reset: 30 } : usual(asked);
      return { ...answer, headers: { ...answer.headers, etag: `"${Math.min(asked.number, 1)}"` } };
    });
    expect(rows).toMatchObject([{ version: "2026.02.02.0000.0000" }]);
  });

  test.each([416, 500])("goes on after a break though every range gets %i", async (status) => {
    const behave = (asked) => (asked.ranges.length > 0 ? { status } : { ...usual(asked), reset: [30][asked.number] });
    expect(await load(behave)).toHaveLength(1);
  });

  test("that must be waited for long says so", async () => {
    const stop = new AbortController();
    const onWarning = vi.fn(() => stop.abort());
    const loading = load(() => ({ status: 429, headers: { "retry-after": "90" } }), { onWarning, signal: stop.signal });
    await expect(loading).rejects.toMatchObject({ code: "Cancelled" });
    expect(onWarning).toHaveBeenCalledWith(expect.stringContaining("asks to wait 90 s"));
  });
});
