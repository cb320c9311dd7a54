import {
  FilePatchSource,
  HttpPatchSource,
  MemoryPatchSource,
  MirrorPatchSource,
  RateLimit,
  RateLimitedSource,
} from "@zipatch/patch-source";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { RingBuffer } from "../../packages/common/src/ring-buffer.ts";
import { check } from "../support/arbitraries.ts";
import { noise } from "../support/chains.ts";
import { tempFolder, writeTree } from "../support/folders.ts";
import { serve } from "../support/server.ts";

const patches = [
  { name: "one.patch", bytes: noise(300_000, 1) },
  { name: "two #%.patch", bytes: noise(1000, 2) },
];
const infos = patches.map(({ name, bytes }) => ({ name, length: bytes.length }));
const inMemory = () => new MemoryPatchSource(patches.map(({ bytes }) => bytes));

const SOURCES = {
  memory: inMemory,
  file: () =>
    new FilePatchSource(writeTree(tempFolder(), new Map(patches.map(({ name, bytes }) => [name, bytes]))), infos),
  HTTP: async () => new HttpPatchSource((await serve(patches)).url, infos, { fetch }),
  "HTTP without lengths": async () =>
    new HttpPatchSource(
      (await serve(patches)).url,
      infos.map(({ name }) => ({ name })),
      { fetch },
    ),
  mirror: () => new MirrorPatchSource([inMemory(), inMemory()]),
  "rate-limited": () => new RateLimitedSource(inMemory(), new RateLimit(1e9)),
};

describe.each(Object.entries(SOURCES))("the %s source", (_, make) => {
  test("fills exactly the views that it is given, many at once, overlapping or not", async () => {
    const source = await make();
    const reads = [
      [0, 0, 300_000],
      [0, 299_999, 1],
      [1, 0, 10],
      [1, 5, 10],
      [1, 5, 10],
      [0, 7, 0],
      [0, 100_000, 70_000],
    ];
    await Promise.all(
      reads.map(async ([patch, offset, length]) => {
        const memory = Buffer.alloc(length + 2);
        await source.read(patch, offset, memory.subarray(1, -1));
        expect(
          memory.equals(
            Buffer.concat([Buffer.alloc(1), patches[patch].bytes.subarray(offset, offset + length), Buffer.alloc(1)]),
          ),
        ).toBe(true);
      }),
    );
  });

  test.each([
    [995, 6],
    [1000, 1],
    [5000, 1],
  ])("refuses a read at %d of %d bytes, and goes on working", async (offset, requested) => {
    const source = await make();
    const bad = source.read(1, offset, new Uint8Array(requested));
    const good = new Uint8Array(1);
    await expect(bad).rejects.toMatchObject({ code: "PatchSourceTooShort", offset, requested });
    await source.read(1, 0, good);
    expect(good[0]).toBe(patches[1].bytes[0]);
  });

  test.each([2, -1, 0.5])("has no patch %d", async (patch) => {
    await expect((await make()).read(patch, 0, new Uint8Array(1))).rejects.toMatchObject({
      code: "PatchIndexOutOfRange",
      patch,
      count: 2,
    });
  });

  test("heeds its signal", async () => {
    await expect((await make()).read(0, 0, new Uint8Array(1), AbortSignal.abort())).rejects.toMatchObject({
      code: "Cancelled",
    });
  });
});

test("a rate limit makes each taker wait for its share", async () => {
  vi.useFakeTimers();
  try {
    const limit = new RateLimit(1000);
    const start = performance.now();
    const waits = [1000, 500, 2000].map((bytes) => limit.take(bytes).then(() => performance.now() - start));
    await vi.runAllTimersAsync();
    expect(await Promise.all(waits)).toEqual([1000, 1500, 3500]);
  } finally {
    vi.useRealTimers();
  }
});

test("the ring never lends a byte twice, and has room whenever it is empty", () =>
  check(300, fc.array(fc.option(fc.nat(60), { freq: 2 }), { maxLength: 80, size: "max" }), async (steps) => {
    const ring = new RingBuffer(new Uint8Array(100));
    const lent = [];
    for (const [mark, length] of steps.entries()) {
      const part = length === null ? undefined : ring.take(length);
      if (part) lent.push([part.fill(mark), mark, length]);
      else if (lent.shift()) ring.releaseOldest();
      else expect(length).toBeNull();
      for (const [bytes, its, size] of lent) expect([...bytes]).toEqual(Array(size).fill(its));
    }
  }));
