import http from "node:http";
import zlib from "node:zlib";
import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { HttpPatchSource, MemoryPatchSource, MirrorPatchSource, RateLimit } from "@zipatch/patch-source";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { addData, addFile, KIB, MIB, makeChain, noise, sampleChain } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import { closedPort, listen, partial, serve, usual } from "../support/server.ts";

const chain = sampleChain(2);
const chainBytes = chain.patches.reduce((sum, { bytes }) => sum + bytes.length, 0);
const QUICK = { retryDelay: 2, timeout: 5 };
const PAGE = Buffer.from("<html>Please log in</html>");
const plan = await chain.plan();

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
});

async function applyFrom(source, of = chain, itsPlan = plan) {
  const install = new MemoryInstall();
  const warnings = [];
  const result = await new IndexApplier(source, install).execute(itsPlan, { onWarning: (text) => warnings.push(text) });
  expect(describeGame(install)).toEqual(describeTree(of.after()));
  return { ...result, warnings };
}

const several = (log) => log.requests.filter(({ ranges }) => ranges.length > 1);
const stepsDown = ({ log }) => expect(several(log).length).toBeLessThanOrEqual(chain.patches.length);
const retried = ({ result }) => expect(result.retries).toBeGreaterThan(0);
const changed = (asked, change) => ({ ...usual(asked), ...change });
const withHeaders = (asked, headers) => changed(asked, { headers: { ...usual(asked).headers, ...headers } });
const garbled = (file) => file.map((byte, index) => (index % 5000 === 2500 ? ~byte : byte));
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

test("2,000 stripes cost at most 1.03 times their bytes, in at most 100 requests on a few connections", async () => {
  const data = noise(68 * KIB);
  const stripes = (length) =>
    Array.from({ length: 2000 }, (_, index) =>
      addData(Math.floor(index / 3) * 68 * KIB, data.subarray(-length), 0, index % 3),
    );
  const striped = makeChain([stripes(68 * KIB), stripes(64 * KIB)]);
  const itsPlan = await striped.plan();
  const { url, log } = await serve(striped.patches, (asked) => changed(asked, { delay: 50 }));
  const install = new MemoryInstall();
  await new IndexApplier(new HttpPatchSource(url, itsPlan.patches), install).execute(itsPlan);
  const stripe = Buffer.concat([data.subarray(4 * KIB), data.subarray(64 * KIB)]);
  const files = [...install.snapshot().values()].filter(Boolean);
  expect(
    files.map((bytes) => Buffer.alloc(bytes.length, stripe).equals(bytes) && bytes.length / stripe.length),
  ).toEqual([667, 667, 666]);
  expect(log.bytes).toBeLessThanOrEqual(1.03 * 2000 * 68 * KIB);
  expect(log.requests.length).toBeLessThanOrEqual(100);
  expect(log.connections).toBeLessThanOrEqual(8);
});

test("a server without ranges gets one pass, though the plan wants its patch back to front", async () => {
  const data = noise(MIB);
  const backwards = makeChain([
    Array.from({ length: 70 }, (_, index) => addFile(`file${99 - index}`, data, 0, MIB / 4)),
  ]);
  const itsPlan = await backwards.plan();
  const { url, log } = await serve(backwards.patches, ({ file }) => ({ status: 200, body: file }));
  const { bytesFetched } = await applyFrom(new HttpPatchSource(url, itsPlan.patches), backwards, itsPlan);
  expect(log.requests.length).toBeLessThanOrEqual(2);
  expect(bytesFetched).toBeLessThanOrEqual(backwards.patches[0].bytes.length);
});

test("answers without ranges are not kept open beyond the number of connections", async () => {
  const deadTails = makeChain(
    Array.from({ length: 8 }, (_, index) => [
      addFile(`kept${index}`, "x"),
      addFile("dead", noise(index < 7 ? MIB : 1)),
    ]),
  );
  const { url, log } = await serve(deadTails.patches, ({ file }) => ({
    status: 200,
    body: file,
    stall: 5000,
    delay: 30,
  }));
  const itsPlan = await deadTails.plan();
  await applyFrom(new HttpPatchSource(url, itsPlan.patches, { connections: 2 }), deadTails, itsPlan);
  expect(log.mostAtOnce).toBeLessThanOrEqual(3);
});

test("a long run of bytes is split over the connections", async () => {
  const patch = { name: "big", bytes: noise(20 * MIB) };
  const { url, log } = await serve([patch], (asked) => changed(asked, { delay: 200 }));
  const into = Buffer.alloc(20 * MIB);
  await new HttpPatchSource(url, [{ name: "big" }], { connections: 6 }).read(0, 0, into);
  expect([into.equals(patch.bytes), log.mostAtOnce]).toEqual([true, 6]);
});

test("a rate limit is asked for every byte that arrives", async () => {
  const { url, log } = await serve(chain.patches);
  const rateLimit = new RateLimit(1e12);
  const take = vi.spyOn(rateLimit, "take");
  await applyFrom(new HttpPatchSource(url, plan.patches, { rateLimit }));
  expect(take.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0)).toBe(log.bytes);
});

test("a user's own fetch, and a URL for each patch", async () => {
  const { url } = await serve(chain.patches);
  const ownFetch = vi.fn(fetch);
  await applyFrom(
    new HttpPatchSource(({ name }, index) => `${url}${index}/${name}`, plan.patches, { fetch: ownFetch }),
  );
  expect(ownFetch).toHaveBeenCalledWith(`${url}2/${plan.patches[2].name}`, expect.anything());
});

test("credentials stay with their origin and out of messages", async () => {
  const elsewhere = await serve(chain.patches, ({ number }) => (number > 1 ? { status: 404 } : undefined));
  const home = await serve([], ({ name }) => ({
    status: 302,
    headers: { location: `${elsewhere.url}${name}?signature=SECRET` },
  }));
  const location = `${home.url.replace("//", "//user:SECRET@")}?token=SECRET`;
  const error = await applyFrom(new HttpPatchSource(location, plan.patches, { headers: { "X-Key": "SECRET" } })).catch(
    (thrown) => thrown,
  );
  expect(home.log.requests[0].headers).toMatchObject({
    "x-key": "SECRET",
    authorization: `Basic ${btoa("user:SECRET")}`,
  });
  expect(elsewhere.log.requests.map(({ headers }) => headers["x-key"] ?? headers.authorization)).toEqual(
    elsewhere.log.requests.map(() => undefined),
  );
  expect([error.code, JSON.stringify([error, error.message]).includes("SECRET")]).toEqual(["Network", false]);
});

test("HTTP_PROXY is used, unless NO_PROXY names the host", async () => {
  const { url } = await serve(chain.patches);
  const proxied = [];
  const proxy = http.createServer((request, response) => {
    proxied.push(request.url);
    http.get(request.url, { headers: request.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
  });
  vi.stubEnv("http_proxy", (await listen(proxy)).replace("http://", ""));
  vi.stubEnv("no_proxy", "example.invalid");
  const { requests } = await applyFrom(new HttpPatchSource(url, plan.patches));
  vi.stubEnv("no_proxy", "127.0.0.1");
  await applyFrom(new HttpPatchSource(url, plan.patches));
  expect(proxied).toHaveLength(requests);
});

describe("mirrors", () => {
  const bytesOf = chain.patches.map(({ bytes }) => bytes);
  const oneByteOff = bytesOf[0].map((byte, index) => (index === 1_300_000 ? ~byte : byte));

  test.each([
    ["has everything", bytesOf, (log) => expect(log.bytes).toBe(0)],
    [
      "lacks the last patch",
      bytesOf.slice(0, 2),
      (log) => expect([...new Set(log.requests.map(({ name }) => name))]).toEqual([chain.patches[2].name]),
    ],
    [
      "has half a download",
      bytesOf.with(0, bytesOf[0].subarray(0, 1_200_000)),
      (log) => expect(log.bytes).toBeLessThan(900_000),
    ],
    ["has one bad byte", bytesOf.with(0, oneByteOff), (log) => expect(log.bytes).toBeLessThan(300_000)],
    [
      "has other files under the names",
      bytesOf.map((bytes) => noise(bytes.length)),
      (log) => expect(log.bytes).toBeLessThan(chainBytes),
    ],
  ])("a local copy that %s saves what it can", async (_, local, verdict) => {
    const { url, log } = await serve(chain.patches);
    await applyFrom(new MirrorPatchSource([new MemoryPatchSource(local), new HttpPatchSource(url, plan.patches)]));
    verdict(log);
  });

  test("a dead server, a login page and a garbling server are passed over", async () => {
    const behaviours = [SCENARIOS["sends a login page"][0], SCENARIOS["always garbles"][0], undefined];
    const urls = [
      await closedPort(),
      ...(await Promise.all(behaviours.map(async (behave) => (await serve(chain.patches, behave)).url))),
    ];
    const { warnings } = await applyFrom(
      new MirrorPatchSource(urls.map((url) => new HttpPatchSource(url, plan.patches, QUICK))),
    );
    expect(warnings).toContainEqual(expect.stringContaining("Trying the next source"));
  });

  test("a damaged copy and a server that is down are a Network error", async () => {
    const sources = [
      new MemoryPatchSource(bytesOf.with(0, oneByteOff)),
      new HttpPatchSource(await closedPort(), plan.patches, QUICK),
    ];
    await expect(applyFrom(new MirrorPatchSource(sources))).rejects.toMatchObject({ code: "Network" });
  });

  test("bad bytes from all of them are an error", async () => {
    const sources = [0, 1, 2].map(() => new MemoryPatchSource(bytesOf.with(1, garbled(bytesOf[1]))));
    await expect(applyFrom(new MirrorPatchSource(sources))).rejects.toMatchObject({ code: "Crc32Mismatch" });
  });
});
