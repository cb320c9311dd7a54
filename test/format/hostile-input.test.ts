import fs from "node:fs";
import zlib from "node:zlib";
import { runSync, safePath } from "@zipatch/common";
import { decodePlan, encodePlan, summarizePlan, ZiPatchError } from "@zipatch/format";
import { decodePlanInSteps, encodeEnvelope, wrapContent } from "@zipatch/format/internal";
import {
  applyPatches,
  decodeCheckpoint,
  encodeCheckpoint,
  IndexApplier,
  MemoryInstall,
  PlanVerifier,
} from "@zipatch/index-applier";
import { MemoryPatchSource } from "@zipatch/patch-source";
import { PlanBuilder } from "@zipatch/plan-builder";
import fc from "fast-check";
import { pack, unpack } from "msgpackr";
import { expect, test } from "vitest";
import { addData, addFile, datId, datPath, EX1, gameData, header, makeChain, noise } from "../support/chains.ts";
import { fixture } from "../support/folders.ts";

/** Over all four kinds of input. `HOSTILE_CASES=1000000` makes a long run. */
const CASES = Number(process.env.HOSTILE_CASES ?? 6000);

const chain = makeChain([
  [
    { ...header(EX1), version: 2 },
    { type: "applyOption", option: "ignoreMissing", value: true },
    { type: "removeAll", expansion: 1 },
    { type: "addDirectory", path: "a/b" },
    addFile(datPath(), gameData(400), 0, 100),
    addData(128, noise(128), 128),
    { type: "deleteData", id: datId(), offset: 512, length: 256 },
    addFile("a/c.bin", "content"),
    { type: "deleteFile", path: "a/d" },
    { type: "deleteDirectory", path: "a/b" },
  ],
]);
const plan = await chain.plan({ versionFile: "game.ver" });

const BYTES = [0, 1, 127, 128, 255, ...Buffer.from("./\\:ADEFHRT")];
const VALUES = [
  null,
  true,
  -1,
  0,
  1,
  2,
  0.5,
  2 ** 31,
  2 ** 53,
  "",
  "..",
  "none",
  "../x",
  "indexed",
  "sequential",
  [],
  [1],
  {},
  { length: 1e9 },
];
const edits = fc.array(fc.tuple(fc.noBias(fc.nat()), fc.oneof(fc.nat(255), fc.constantFrom(...BYTES))), {
  minLength: 1,
  maxLength: 3,
});

function edited(bytes, list) {
  const copy = Buffer.from(bytes);
  for (const [at, byte] of list) copy[at % copy.length] = byte;
  return copy;
}

function withChunkCrcs(patch) {
  for (
    let at = 12;
    at + 12 <= patch.length && at + 12 + patch.readUInt32BE(at) <= patch.length;
    at += 12 + patch.readUInt32BE(at)
  ) {
    const end = at + 8 + patch.readUInt32BE(at);
    patch.writeUInt32BE(zlib.crc32(patch.subarray(at + 4, end)), end);
  }
  return patch;
}

const placesIn = (object) =>
  Object.entries(object).flatMap(([key, value]) => [
    [object, key],
    ...(value?.constructor === Object || Array.isArray(value) ? placesIn(value) : []),
  ]);

/** Edits inside columns, and gives other fields values of any type. */
function editFields(object, list) {
  for (const [at, byte] of list) {
    const places = placesIn(object);
    const [owner, key] = places[at % places.length];
    const isColumn = owner[key] instanceof Uint8Array && key !== "crc32" && key !== "sha256" && byte % 8 > 0;
    const changed = () =>
      zlib.deflateRawSync(
        edited(Buffer.concat([zlib.inflateRawSync(owner[key]), Buffer.alloc(byte % 8 === 1 ? 1 : 0)]), [
          [at >> 8, byte],
        ]),
      );
    owner[key] = isColumn ? changed() : structuredClone(VALUES[byte % VALUES.length]);
  }
  return object;
}

function survives(share, arbitrary, attempt) {
  const outcomes = new Set();
  const property = fc.asyncProperty(arbitrary, async (input) => {
    const install = new MemoryInstall([], { capacity: 2 ** 18 });
    const run = async (work) => {
      const error = await work().then(
        () => undefined,
        (thrown) => thrown,
      );
      // An Io error may not hide a fault of the toolkit's own.
      if (
        error &&
        (!(error instanceof ZiPatchError) ||
          error.cause instanceof TypeError ||
          (error.cause?.name === "RangeError" && error.code === "Io"))
      ) {
        throw error;
      }
      outcomes.add(error?.code ?? "result");
    };
    await attempt(input, install, run);
    for (const name of install.snapshot().keys()) if (!name.startsWith(".zipatch")) expect(safePath(name)).toBe(name);
  });
  return fc.assert(property, { seed: 7, numRuns: CASES * share, timeout: 20_000 }).then(() => outcomes);
}

async function use(anyPlan, source, install) {
  summarizePlan(anyPlan);
  await new IndexApplier(source, install).execute(anyPlan);
  await new PlanVerifier(install).verify(anyPlan);
}

const LONG = { timeout: 120_000 + 10 * CASES };

test("mutated patches give a result or a ZiPatchError", LONG, async () => {
  const outcomes = await survives(0.35, edits, async (list, install, run) => {
    const patch = { name: "1.patch", bytes: withChunkCrcs(edited(chain.patches[0].bytes, list)) };
    await run(() => applyPatches([patch], install));
    await run(async () => {
      const builder = new PlanBuilder();
      await builder.addPatch(patch);
      await new IndexApplier(new MemoryPatchSource([patch.bytes]), install).execute(await builder.finish());
    });
  });
  expect([...outcomes]).toEqual(
    expect.arrayContaining(["result", "UnsafeTargetPath", "MalformedChunk", "Decompress", "InsufficientSpace"]),
  );
});

test("so do mutated plans", LONG, async () => {
  const content = Buffer.from(unpack(Buffer.from(encodePlan(plan)))[4]);
  const outcomes = await survives(0.35, fc.tuple(edits, fc.nat(3)), ([list, level], install, run) => {
    const mutated = level === 0 ? edited(content, list) : pack(editFields(unpack(content), list));
    return run(async () => use(decodePlan(encodeEnvelope(wrapContent(mutated))), chain.source(), install));
  });
  expect([...outcomes]).toEqual(
    expect.arrayContaining(["result", "InvalidField", "UnsafeTargetPath", "Crc32Mismatch"]),
  );
});

test("so do mutated XIVLauncher indexes", LONG, async () => {
  const folder = fixture("xivlauncher-index");
  const index = zlib.inflateRawSync(fs.readFileSync(`${folder}/D2025.01.03.0000.0000.patch.index`));
  const source = new MemoryPatchSource(
    [1, 2, 3].map((day) => fs.readFileSync(`${folder}/D2025.01.0${day}.0000.0000.patch`)),
  );
  const outcomes = await survives(0.1, edits, (list, install, run) =>
    run(async () => use(decodePlan(zlib.deflateRawSync(edited(index, list))), source, install)),
  );
  expect([...outcomes]).toEqual(expect.arrayContaining(["result", "InvalidField", "Crc32Mismatch"]));
});

test("so do mutated checkpoints", LONG, async () => {
  const checkpoints = [];
  const sink = { policy: "flush", regionsPerCheckpoint: 1, record: (checkpoint) => void checkpoints.push(checkpoint) };
  await new IndexApplier(chain.source(), new MemoryInstall()).execute(plan, { sink });
  await applyPatches(chain.patches, new MemoryInstall(), { sink });
  const outcomes = await survives(0.2, fc.tuple(edits, fc.nat(checkpoints.length - 1)), ([list, which], install, run) =>
    run(async () => {
      const checkpoint = decodeCheckpoint(
        encodeCheckpoint(editFields(structuredClone(checkpoints[which]), list.slice(0, 2))),
      );
      await new IndexApplier(chain.source(), install).resume(plan, checkpoint);
      await applyPatches(chain.patches, install, { resumeFrom: checkpoint });
    }),
  );
  expect([...outcomes]).toEqual(expect.arrayContaining(["result", "InvalidField", "SchemaVersionMismatch"]));
});

test("a mutated plan reads the same with Node's zlib as with the portable code", LONG, () => {
  const content = Buffer.from(unpack(Buffer.from(encodePlan(plan)))[4]);
  const outcomes = new Set();
  const outcomeOf = (bytes, native) => {
    try {
      return { table: { ...runSync(decodePlanInSteps(bytes, native)).table } };
    } catch ({ code, message }) {
      return { code, message };
    }
  };
  const property = fc.property(edits, fc.boolean(), (list, hasRightCrc) => {
    const bytes = encodeEnvelope(wrapContent(edited(content, list), hasRightCrc ? undefined : zlib.crc32(content)));
    const outcome = outcomeOf(bytes, zlib);
    expect(outcome).toEqual(outcomeOf(bytes, undefined));
    outcomes.add(outcome.code ?? "result");
  });
  fc.assert(property, { seed: 7, numRuns: CASES / 10 });
  expect([...outcomes]).toEqual(expect.arrayContaining(["result", "InvalidField", "ChecksumMismatch"]));
});
