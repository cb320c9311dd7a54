import http from "node:http";
import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { HttpPatchSource, RateLimit } from "@zipatch/patch-source";
import { beforeAll, expect, test, vi } from "vitest";
import { addData, addFile, KIB, MIB, makeChain, noise } from "../support/chains.ts";
import { listen, serve } from "../support/server.ts";
import { applyFrom, chain, changed, plan } from "./server-setup.ts";

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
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
  expect(log.maxAtOnce).toBeLessThanOrEqual(3);
});

test("a long run of bytes is split over the connections", async () => {
  const patch = { name: "big", bytes: noise(20 * MIB) };
  const { url, log } = await serve([patch], (asked) => changed(asked, { delay: 200 }));
  const into = Buffer.alloc(20 * MIB);
  await new HttpPatchSource(url, [{ name: "big" }], { connections: 6 }).read(0, 0, into);
  expect([into.equals(patch.bytes), log.maxAtOnce]).toEqual([true, 6]);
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
