import zlib from "node:zlib";
import { HttpPatchSource } from "@zipatch/patch-source";
import { beforeAll, expect, test, vi } from "vitest";
import { closedPort, partial, serve, usual } from "../support/server.ts";
import { applyFrom, chain, chainBytes, changed, garbled, PAGE, plan, QUICK } from "./server-setup.ts";

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
});

const several = (log) => log.requests.filter(({ ranges }) => ranges.length > 1);
const stepsDown = ({ log }) => expect(several(log).length).toBeLessThanOrEqual(chain.patches.length);
const retried = ({ result }) => expect(result.retries).toBeGreaterThan(0);
const withHeaders = (asked, headers) => changed(asked, { headers: { ...usual(asked).headers, ...headers } });
const noRanges = ({ log, result }) => {
  expect(result.warnings).toEqual([expect.stringContaining("does not serve ranges")]);
  expect(log.bytes).toBeLessThanOrEqual(2 * chainBytes);
};

/** How the server behaves, and then either the error or what else must hold beside the exact install. */
const SCENARIOS = {
  behaves: [
    () => undefined,
    ({ log, result }) => {
      expect(log.requests.length).toBeLessThan(10);
      expect(result).toMatchObject({
        requests: log.requests.length,
        bytesFetched: log.bytes,
        retries: 0,
        bytesSaved: chainBytes - log.bytes,
      });
      for (const { ranges, headers } of log.requests) {
        expect(ranges.length).toBeLessThanOrEqual(100);
        expect(ranges.flat()).toEqual(ranges.flat().toSorted((a, b) => a - b));
        expect(headers["accept-encoding"]).toBe("identity");
      }
    },
  ],
  "reorders parts": [({ file, ranges }) => partial(file, ranges.toReversed())],
  "merges all ranges into one plain 206": [({ file, ranges }) => partial(file, [[ranges[0][0], ranges.at(-1)[1]]])],
  "answers only the first range": [
    ({ file, ranges }) => partial(file, ranges.slice(0, 1)),
    ({ log }) => expect(log.bytes).toBeLessThan(chainBytes),
  ],
  "leaves out every other part": [
    ({ file, ranges }) =>
      partial(
        file,
        ranges.filter((_, index) => index % 2 === 0),
      ),
  ],
  "shortens parts at both ends": [
    ({ file, ranges }) =>
      partial(
        file,
        ranges.map(([start, end]) => (end - start > 4000 ? [start + 100, end - 1000] : [start, end])),
      ),
  ],
  "widens parts so that they overlap": [
    ({ file, ranges }) =>
      partial(
        file,
        ranges.map(([start, end]) => [Math.max(0, start - 3000), Math.min(file.length, end + 3000)]),
      ),
  ],
  "quotes its boundary": [({ file, ranges }) => partial(file, ranges, { boundary: "a b;c", quoted: true })],
  "wraps even one range in multipart": [({ file, ranges }) => partial(file, ranges, { multipart: true })],
  "does not know the total length": [({ file, ranges }) => partial(file, ranges, { total: "*" })],
  "sends no Content-Length": [(asked) => changed(asked, { chunked: true })],
  "sends other bytes than those asked for, always": [
    ({ file }) => partial(file, [[0, 10]]),
    { code: "Network", tries: 8 },
  ],
  "sends a 206 without Content-Range": [({ file }) => ({ status: 206, body: file }), { code: "Network" }],
  "answers several ranges with a 200": [
    ({ file, ranges }) => (ranges.length > 1 ? { status: 200, body: file } : undefined),
    stepsDown,
  ],
  ...Object.fromEntries(
    [400, 403, 404, 405, 413, 416, 431, 501].map((status) => [
      `refuses several ranges with ${status}`,
      [({ ranges }) => (ranges.length > 1 ? { status } : undefined), stepsDown],
    ]),
  ),
  "fails on several ranges with 500": [({ ranges }) => (ranges.length > 1 ? { status: 500 } : undefined), retried],
  "has no ranges": [({ file }) => ({ status: 200, body: file }), noRanges],
  "has no ranges and no Content-Length": [({ file }) => ({ status: 200, body: file, chunked: true }), noRanges],
  "has no ranges, and resets once": [
    ({ file, number }) => ({ status: 200, body: file, reset: number < 6 ? 100_000 : undefined }),
  ],
  "resets every answer after 50 KB": [
    (asked) => changed(asked, { reset: 50_000 }),
    (outcome) => {
      retried(outcome);
      expect(outcome.log.bytes).toBeLessThan(chainBytes);
    },
  ],
  "stalls in a body": [
    (asked) => (asked.number === 1 ? changed(asked, { stall: 20_000 }) : undefined),
    retried,
    { timeout: 0.5 },
  ],
  "stalls before its headers": [
    (asked) => (asked.number === 0 ? changed(asked, { delay: 3000 }) : undefined),
    retried,
    { timeout: 0.5 },
  ],
  ...Object.fromEntries(
    [408, 429, 500, 502, 503, 504].map((status) => [
      `answers ${status} at first`,
      [({ number }) => (number < 5 ? { status } : undefined), retried],
    ]),
  ),
  "asks to wait a second": [
    ({ number }) => (number === 0 ? { status: 429, headers: { "retry-after": "1" } } : undefined),
    ({ log: { requests } }) => {
      const again = requests.slice(1).find(({ headers }) => headers.range === requests[0].headers.range);
      expect(again.time - requests[0].time).toBeGreaterThanOrEqual(1000);
    },
  ],
  "asks to wait a day": [
    () => ({ status: 503, headers: { "retry-after": new Date(Date.now() + 864e5).toUTCString() } }),
    { code: "Network", status: 503, tries: 1 },
  ],
  "always answers 503": [
    () => ({ status: 503 }),
    { code: "Network", status: 503, tries: 8, url: expect.stringContaining("/patches/") },
  ],
  "answers 404": [() => ({ status: 404 }), { code: "Network", status: 404, tries: 1 }],
  "always answers 403": [() => ({ status: 403 }), { code: "Network", status: 403 }],
  "redirects to signed URLs that serve one request each": [
    (() => {
      const spent = new Set();
      return ({ url, name, number, file, ranges }) => {
        if (!url.search) return { status: 302, headers: { location: `/signed/${name}?token=${number}` } };
        return spent.has(url.search) ? { status: 403 } : spent.add(url.search) && partial(file, ranges.slice(0, 40));
      };
    })(),
    ({ log }) => expect(several(log).length).toBeGreaterThan(log.requests.length / 2),
  ],
  "redirects in a circle": [
    ({ url }) => ({ status: 307, headers: { location: url.pathname } }),
    { code: "Network", message: expect.stringContaining("redirects more") },
  ],
  "redirects to a file": [() => ({ status: 302, headers: { location: "file:///x" } }), { code: "Network" }],
  "has a file of another length": [
    ({ file, ranges }) => partial(file, ranges, { total: file.length + 1 }),
    { code: "Network", message: expect.stringContaining("another file") },
  ],
  "changes its ETag": [
    (asked) => withHeaders({ ...asked, ranges: asked.ranges.slice(0, 1) }, { etag: `"${asked.number}"` }),
  ],
  "puts a character set into Content-Encoding": [(asked) => withHeaders(asked, { "content-encoding": "UTF-8" })],
  "has a cold cache, which sends one file whole once": [
    ({ file, number }) => (number === 0 ? { status: 200, body: file } : undefined),
    ({ log, result }) => expect([result.warnings, log.requests.length < 12]).toEqual([[], true]),
  ],
  ...Object.fromEntries(
    [400, 404, 416, 500, 501].map((status) => [
      `fails every range with ${status}`,
      [({ ranges }) => (ranges.length > 0 ? { status } : undefined), noRanges],
    ]),
  ),
  "calls its patches web pages, and has no ranges": [
    ({ file }) => ({ status: 200, headers: { "content-type": "text/html" }, body: file, chunked: true }),
  ],
  compresses: [
    (asked) => ({ ...withHeaders(asked, { "content-encoding": "gzip" }), body: zlib.gzipSync(usual(asked).body) }),
    { code: "Network", message: expect.stringContaining("Content-Encoding") },
  ],
  "sends a login page": [
    () => ({ status: 200, headers: { "content-type": "text/html" }, body: PAGE }),
    { code: "Network", message: expect.stringContaining("web page") },
  ],
  "sends an error page of no stated length for one patch": [
    ({ name }) =>
      name.startsWith("H")
        ? { status: 200, headers: { "content-type": "text/html" }, body: PAGE, chunked: true }
        : undefined,
    { code: "Network", message: expect.stringContaining("web page") },
  ],
  "redirects to a target that has expired, once": [
    ({ url, name, number }) =>
      url.search
        ? url.search === "?0"
          ? { status: 403 }
          : undefined
        : { status: 302, headers: { location: `/${name}?${number}` } },
    ({ log }) => expect(log.requests.length).toBeLessThan(20),
  ],
  "has no ranges and is asked on one connection": [
    ({ file }) => ({ status: 200, body: file }),
    ({ result }) => expect(result.bytesDownloaded).toBeLessThan(1.2 * chainBytes),
    { connections: 1 },
  ],
  "sends a login page of no stated length": [
    () => ({ status: 200, body: PAGE, chunked: true }),
    { code: "Network", message: expect.stringContaining("login page") },
  ],
  "garbles its first answers": [
    ({ file, ranges, number }) => partial(number < 2 ? garbled(file) : file, ranges),
    retried,
  ],
  "always garbles": [
    ({ file, ranges }) => partial(garbled(file), ranges),
    { code: expect.stringMatching(/Crc32Mismatch|Decompress/) },
  ],
};

test.each(Object.entries(SCENARIOS))("a server that %s", async (_, [behave, verdict, options]) => {
  const { url, log } = await serve(chain.patches, behave);
  const applying = applyFrom(new HttpPatchSource(url, plan.patches, { ...QUICK, ...options }));
  if (typeof verdict === "object") return expect(applying).rejects.toMatchObject(verdict);
  const result = await applying;
  verdict?.({ log, result });
});

test("what one run has learnt of a server does not hinder the next", async () => {
  let isBehindPortal = true;
  const { url } = await serve(chain.patches, () =>
    isBehindPortal ? { status: 200, body: PAGE, chunked: true } : undefined,
  );
  const source = new HttpPatchSource(url, plan.patches, QUICK);
  await expect(applyFrom(source)).rejects.toMatchObject({ code: "Network" });
  isBehindPortal = false;
  const { bytesFetched, warnings } = await applyFrom(source);
  expect([bytesFetched < chainBytes, warnings]).toEqual([true, []]);
});

test("a server that is not there is given up on", async () => {
  const applying = applyFrom(new HttpPatchSource(await closedPort(), plan.patches, QUICK));
  await expect(applying).rejects.toMatchObject({ code: "Network", tries: 8, status: undefined });
});
