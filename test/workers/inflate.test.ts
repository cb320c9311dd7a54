import zlib from "node:zlib";
import { portableCodec } from "@zipatch/format/internal";
import fc from "fast-check";
import { expect, test } from "vitest";
import { nativeCodec, oneShotInflate, reusingInflater } from "../../packages/workers/src/native-codec.ts";
import { loadWasmInflater } from "../../packages/workers/src/wasm-inflate.ts";
import { check } from "../support/arbitraries.ts";
import { noise } from "../support/chains.ts";

const wasm = loadWasmInflater();
const inflateAll = (streams) => wasm.inflateAll(streams);
const INFLATERS = [portableCodec.inflate, oneShotInflate, reusingInflater()];

/** Stretches of skewed noise and of copies from near and far, so that every kind of symbol and code length occurs. */
const content = fc
  .array(fc.tuple(fc.nat(6000), fc.nat(1e6), fc.nat(9), fc.oneof(fc.nat(9), fc.nat(32_000))), { maxLength: 12 })
  .map((stretches) =>
    stretches.reduce((before, [length, seed, kind, back]) => {
      const skewed = () =>
        noise(2 * length, seed)
          .map((byte, index, all) => (kind < 5 ? byte >> (2 * kind) : Math.clz32(byte * 256 + all[index + length])))
          .subarray(0, length);
      return Buffer.concat([
        before,
        kind > 6 && before.length > 0 ? Buffer.alloc(length >> (seed % 9), before.subarray(-1 - back)) : skewed(),
      ]);
    }, Buffer.alloc(0)),
  );
const settings = fc.record({ level: fc.nat(9), memLevel: fc.integer({ min: 1, max: 9 }), strategy: fc.nat(4) });
const stream = fc
  .tuple(content, settings)
  .map(([plain, options]) => ({ plain, input: zlib.deflateRawSync(plain, options) }));

function exactly(inflate, input, size) {
  const output = Buffer.alloc(size);
  try {
    return inflate(input, output) === size ? output.toString("hex") : "refused";
  } catch {
    return "refused";
  }
}

test("all paths inflate valid streams alike, and give the same CRC32", () =>
  check(200, fc.array(stream, { minLength: 1, maxLength: 9 }), async (streams) => {
    const jobs = streams.map(({ input, plain }) => ({ input, output: Buffer.alloc(plain.length) }));
    expect(inflateAll(jobs)).toBe(true);
    for (const [index, { input, plain }] of streams.entries()) {
      expect(jobs[index].output.equals(plain)).toBe(true);
      for (const inflate of INFLATERS) {
        expect(exactly(inflate, input, plain.length) === plain.toString("hex")).toBe(true);
      }
      expect(portableCodec.crc32(plain)).toBe(nativeCodec.crc32(plain));
    }
  }));

test("all paths agree on damaged streams and wrong sizes, and a neighbour is not harmed", () => {
  const harm = fc.tuple(
    fc.oneof(fc.nat(80), fc.nat()),
    fc.nat(8),
    fc.constantFrom(0, 0, 0, 1, -1),
    fc.constantFrom(0, 0, 0, 1),
  );
  const neighbour = zlib.deflateRawSync("neighbour");
  return check(150, stream, fc.array(harm, { minLength: 20, maxLength: 20 }), async (whole, harms) => {
    for (const [at, bit, extra, cut] of harms) {
      const input = Buffer.from(whole.input.subarray(0, whole.input.length - cut));
      input[at % input.length] ^= 1 << bit;
      const size = Math.max(0, whole.plain.length + extra);
      const beside = { input: neighbour, output: Buffer.alloc(9) };
      const fourAtOnce = (bytes, output) => (inflateAll([{ input: bytes, output }, beside]) ? size : -1);
      const verdicts = [...INFLATERS, fourAtOnce].map((inflate) => exactly(inflate, input, size));
      expect(new Set(verdicts).size).toBe(1);
      if (verdicts[0] !== "refused") expect(String(beside.output)).toBe("neighbour");
    }
  });
});

test("outputs in the inflater's own memory are written in place, and no byte beside them changes", () =>
  check(100, fc.array(fc.tuple(stream, fc.boolean(), fc.nat(2)), { minLength: 1, maxLength: 9 }), async (streams) => {
    const memory = wasm.scratch.subarray(0, 2 ** 20).fill(0xa5);
    const expected = Buffer.from(memory);
    let at = 0;
    const jobs = streams.map(([{ input, plain }, isInside, gap]) => {
      if (!isInside) return { input, plain, output: Buffer.alloc(plain.length) };
      expected.set(plain, at + gap);
      at += gap + plain.length;
      return { input, plain, output: memory.subarray(at - plain.length, at) };
    });
    expect(inflateAll(jobs)).toBe(true);
    expect(expected.equals(memory)).toBe(true);
    expect(jobs.every(({ plain, output }) => plain.equals(output))).toBe(true);
  }));

test("a damaged stream changes nothing beside its output", () =>
  check(300, stream, fc.nat(), fc.nat(7), fc.nat(40), async ({ input, plain }, at, bit, short) => {
    const memory = wasm.scratch.subarray(0, plain.length + 200).fill(0xa5);
    const output = memory.subarray(100, 100 + Math.max(0, plain.length - short));
    const damaged = Buffer.from(input);
    damaged[at % damaged.length] ^= 1 << bit;
    inflateAll([{ input: damaged, output }]);
    output.fill(0xa5);
    expect(memory.every((byte) => byte === 0xa5)).toBe(true);
  }));

test("more streams than the inflater takes at once are all inflated, and one that is too large is left to zlib", () => {
  const jobOf = (plain) => ({ plain, input: zlib.deflateRawSync(plain), output: Buffer.alloc(plain.length) });
  const jobs = Array.from({ length: 700 }, (_, seed) => jobOf(Buffer.from(noise(seed < 600 ? 50 : 16_000, seed))));
  expect(inflateAll(jobs)).toBe(true);
  expect(jobs.every(({ plain, output }) => plain.equals(output))).toBe(true);
  expect(inflateAll([...jobs, jobOf(Buffer.from(noise(2 ** 20, 1)))])).toBe(false);
});
