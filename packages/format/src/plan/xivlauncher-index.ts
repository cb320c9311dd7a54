import {
  type CooperativeTask,
  invalidField,
  LIMITS,
  nameOf,
  requireInteger,
  requireSchemaVersion,
  safePath,
  startsWith,
} from "@zipatch/common";
import { portableCodec } from "../codec/portable-codec.ts";
import { repositoryOfExpansion, resolveRepository } from "../game/repositories.ts";
import { EMPTY_BLOCK_HEAD_BYTES } from "../game/sqpack.ts";
import { FieldReader } from "../patch/field-reader.ts";
import { inflateAtMostInSteps } from "./columns.ts";
import { createPlanInSteps } from "./create-plan.ts";
import type { Plan } from "./plan.ts";
import type { Region } from "./region.ts";

const MAGIC = Uint8Array.of(0xd1, 0x3c, 0xaa, 0x89);
const VERSION = 2;
const PART_BYTES = 24;
const UNAVAILABLE = 253;
const EMPTY_BLOCK = 254;
const ZEROS = 255;
const IS_DEFLATED = 1 << 31;
const HAS_CRC32 = 1 << 30;
/** The index does not say how long a deflated payload is, only that it fits in this. */
const DEFLATED_BYTES = 16_384;
const LITTLE_ENDIAN = true;

export function isXivLauncherIndex(bytes: Uint8Array): boolean {
  const head = new Uint8Array(MAGIC.length);
  try {
    portableCodec.inflate(bytes, head);
  } catch {
    // Inflating fails once the four bytes are full. Only those are needed.
  }
  return startsWith(head, MAGIC);
}

function readString(fields: FieldReader): string {
  let length = 0;
  for (let shift = 0, more = true; more; shift += 7) {
    const byte = fields.u8();
    length += (byte & 127) * 2 ** shift;
    more = byte >= 128;
    requireInteger("string in the index", more ? 2 ** shift : length, 0, LIMITS.pathBytes);
  }
  return fields.path(length);
}

function readCount(fields: FieldReader, context: string, most: number): number {
  const count = fields.u32(LITTLE_ENDIAN);
  requireInteger(`number of ${context} in the index`, count, 0, Math.min(most, fields.remaining));
  return count;
}

function* readParts(fields: FieldReader, payloadEnds: number[]): Generator<Region> {
  while (fields.remaining > 0) {
    const offset = Number(fields.i64(LITTLE_ENDIAN));
    const sourceOffset = fields.u32(LITTLE_ENDIAN);
    const sizeAndFlags = fields.u32(LITTLE_ENDIAN);
    const check = fields.u32(LITTLE_ENDIAN);
    const skip = fields.u16(LITTLE_ENDIAN);
    const patch = fields.skip(1).u8();
    const part = { offset, length: sizeAndFlags & (HAS_CRC32 - 1), patch: 0 };
    const crc32 = sizeAndFlags & HAS_CRC32 ? check : undefined;
    if (part.length === 0) continue;
    if (patch === ZEROS || (patch === EMPTY_BLOCK && skip >= EMPTY_BLOCK_HEAD_BYTES)) {
      yield { ...part, source: { kind: "zeros" } };
    } else if (patch === EMPTY_BLOCK) {
      yield { ...part, source: { kind: "emptyBlock", units: check + 1, skip } };
    } else if (patch === UNAVAILABLE) {
      yield { ...part, source: { kind: "unavailable" }, crc32: part.length > LIMITS.regionBytes ? undefined : crc32 };
    } else if (sizeAndFlags & IS_DEFLATED) {
      const length = Math.min(DEFLATED_BYTES, payloadEnds[patch] - sourceOffset);
      yield { ...part, patch, crc32, source: { kind: "deflate", offset: sourceOffset, length, skip } };
    } else {
      yield { ...part, patch, crc32, source: { kind: "raw", offset: sourceOffset } };
    }
  }
}

export function* importIndexInSteps(deflated: Uint8Array): CooperativeTask<Plan> {
  const bytes = yield* inflateAtMostInSteps(deflated, LIMITS.regions * PART_BYTES);
  if (!bytes) throw invalidField("XIVLauncher index", "it is cut short, damaged or too large. Download it again.");
  const fields = new FieldReader(bytes, 0, "XIVLauncher index").skip(MAGIC.length);
  requireSchemaVersion("The XIVLauncher index", "index", fields.u32(LITTLE_ENDIAN), VERSION);
  const repository = repositoryOfExpansion(fields.u32(LITTLE_ENDIAN) | 0);
  const patches = Array.from({ length: readCount(fields, "patches", UNAVAILABLE) }, () => ({
    name: nameOf(readString(fields).replaceAll("\\", "/")),
  }));
  // An end past 2 GiB may have wrapped to a negative number; its low 32 bits are still right.
  const payloadEnds = patches.map(() => Number(BigInt.asUintN(32, fields.i64(LITTLE_ENDIAN))));
  const targets = Array.from({ length: readCount(fields, "targets", LIMITS.targets) }, () => {
    const path = safePath(readString(fields));
    const parts = fields.bytes(PART_BYTES * readCount(fields, "parts", LIMITS.regions));
    return { path, emptiedBy: 0, regions: readParts(new FieldReader(parts, 0, "XIVLauncher index"), payloadEnds) };
  });
  const capacity = Math.floor(bytes.length / PART_BYTES);
  const plan = yield* createPlanInSteps({ patches, targets, ...resolveRepository([], { repository }) }, capacity);
  return { ...plan, imported: true };
}
