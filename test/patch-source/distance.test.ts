import { HttpPatchSource } from "@zipatch/patch-source";
import { beforeAll, expect, test, vi } from "vitest";
import { Concurrency } from "../../packages/patch-source/src/http/concurrency.ts";
import { MIB, noise } from "../support/chains.ts";
import { serve, usual } from "../support/server.ts";

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
});

const SCENARIOS = {
  "a distant server": { roundTrip: 250, request: 400, connections: 8 },
  "a near server": { roundTrip: 2, request: 3, connections: 4 },
  "a distant server behind a slow link": { roundTrip: 250, request: 4000, connections: 4 },
  "a distant server and a fixed number": { fixed: 4, roundTrip: 250, request: 400, connections: 4 },
};

test.each(Object.entries(SCENARIOS))("the connections to %s", (_, { fixed, roundTrip, request, connections }) => {
  const concurrency = new Concurrency(fixed);
  concurrency.noteAnswer(roundTrip);
  for (let count = 0; count < 20; count++) concurrency.noteRequest(request, 4 * MIB);
  expect(concurrency.connections).toBe(connections);
});

const REQUEST_SIZES = {
  "grow on a fast link to a distant server": { request: 400, bytes: 4 * MIB, size: 10 * MIB },
  "stay on a slow link": { request: 4000, bytes: 4 * MIB, size: 4 * MIB },
  "stay where only small ones are quick": { request: 400, bytes: 1000, size: 4 * MIB },
  "stay with a fixed number of connections": { fixed: 8, request: 400, bytes: 2 * MIB, size: 2 * MIB },
  "shrink again after a failure": { request: 400, bytes: 4 * MIB, fails: true, size: 4 * MIB },
};

test.each(Object.entries(REQUEST_SIZES))("requests' sizes %s", (_, { fixed, request, bytes, fails, size }) => {
  const concurrency = new Concurrency(fixed);
  concurrency.noteAnswer(250);
  for (let count = 0; count < 20; count++) concurrency.noteRequest(request, bytes);
  if (fails) concurrency.noteFailure();
  expect(concurrency.requestBytes).toBe(size);
});

test.each([
  ["grow to 8", {}, Number.POSITIVE_INFINITY, 8],
  ["stay at a fixed number", { connections: 4 }, Number.POSITIVE_INFINITY, 4],
  ["go back to 4 where the server refuses more", { retryDelay: 2 }, 4, undefined],
])("requests to a server that answers late %s", async (_, options, allowed, maxAtOnce) => {
  const files = Array.from({ length: 40 }, (_, index) => ({ name: `${index}.patch`, bytes: noise(1000, index) }));
  const underWay = [];
  const { url, log } = await serve(files, (asked) => {
    const isRefused = underWay.filter((time) => asked.time - time < 90).length >= allowed;
    if (!isRefused) underWay.push(asked.time);
    return isRefused ? { status: 503 } : { ...usual(asked), delay: 100 };
  });
  const source = new HttpPatchSource(url, files, options);
  const ranges = files.map((_, patch) => ({ patch, offset: 0, into: new Uint8Array(1000) }));
  await Promise.all(source.readMany(ranges, {}));
  expect(ranges.map(({ into }) => Buffer.from(into))).toEqual(files.map(({ bytes }) => Buffer.from(bytes)));
  if (maxAtOnce) expect(log.maxAtOnce).toBe(maxAtOnce);
  else expect(source.stats.retries).toBeGreaterThan(0);
});
