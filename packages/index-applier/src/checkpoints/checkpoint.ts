import { checkArguments, hex, invalidField, requireInteger, ZiPatchError } from "@zipatch/common";
import type { InterpreterState } from "@zipatch/format/internal";
import { crcOfJson, encodeWithCrc, isText, parseObject } from "../state/checksummed-json.ts";

export const CHECKPOINT_SCHEMA_VERSION = 1;

/** The point of a plan before which all is written. */
export interface IndexedCheckpoint {
  kind: "indexed";
  schemaVersion: number;
  planCrc32: number;
  /** The version that the run started from, or `none`. */
  from: string;
  /** The run's globs; empty for all files. */
  only: string[];
  fsOpsDone: boolean;
  nextTargetIndex: number;
  nextRegionIndex: number;
  bytesWritten: number;
  /** @internal In a stored one, for each file of the work up to that point, the CRC32 of its size and time. */
  stamps?: (number | null)[];
}

/** How a sequential run left a file. */
export interface Footprint {
  path: string;
  size: number;
  modified?: number;
  /** The last few ranges that were written to it. A version file has none, as any change to it counts. */
  ranges?: { offset: number; length: number; crc32: number }[];
}

/** The point of a patch before which all is applied. */
export interface SequentialCheckpoint {
  kind: "sequential";
  schemaVersion: number;
  patchName: string;
  patchSize?: number;
  /** The CRC32 of the names of the patches that the run applied before this one. */
  precededBy: number;
  nextChunkIndex: number;
  /** Where the next chunk starts. */
  bytesRead: number;
  /** Between chunks: the file that was written last, and its least size. It tells whether the install is still there. */
  lastWritten?: { path: string; size: number };
  /** Inside an AddFile chunk: its offset in the file, its next block, and what its blocks so far have written. */
  inFlight?: { path: string; offset: number; blockIndex: number; bytesWritten: number };
  /** @internal In a stored one, the files that were written since the last version. */
  footprints?: Footprint[];
  /** @internal What the chunks before it have set, for a patch that is not read from its start again. */
  state?: InterpreterState;
  /** @internal Whether the run ended with this checkpoint, so that nothing of its own came after. */
  isAtRest?: boolean;
}

export type Checkpoint = IndexedCheckpoint | SequentialCheckpoint;

export function checkSchemaVersion(checkpoint: Checkpoint): void {
  const found = checkpoint?.schemaVersion;
  const expected = CHECKPOINT_SCHEMA_VERSION;
  requireInteger("checkpoint's schemaVersion", found, 0, Number.MAX_SAFE_INTEGER);
  if (found === expected) return;
  const message = `The checkpoint has schema version ${found}, and this release reads ${expected}.`;
  throw new ZiPatchError("SchemaVersionMismatch", message, { kind: "checkpoint", found, expected });
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

function isWellFormedIndexed(checkpoint: IndexedCheckpoint): boolean {
  const { planCrc32, from, only, fsOpsDone, nextTargetIndex, nextRegionIndex, bytesWritten, stamps = [] } = checkpoint;
  const counts = [planCrc32, nextTargetIndex, nextRegionIndex, bytesWritten];
  const hasLists = Array.isArray(only) && Array.isArray(stamps);
  return counts.every(isCount) && hasLists && [from, ...only].every(isText) && typeof fsOpsDone === "boolean";
}

function isFootprint(footprint: Footprint): boolean {
  const ranges = footprint?.ranges ?? [];
  const areRanges = Array.isArray(ranges) && ranges.every((range) => isCount(range?.offset) && isCount(range.length));
  return isText(footprint?.path) && isCount(footprint.size) && areRanges;
}

function isWellFormedSequential(checkpoint: SequentialCheckpoint): boolean {
  const { patchName, patchSize = 0, precededBy, nextChunkIndex, bytesRead, inFlight, footprints = [] } = checkpoint;
  const { lastWritten = { path: "", size: 0 } } = checkpoint;
  const flight = inFlight === undefined ? [] : [inFlight?.offset, inFlight?.blockIndex, inFlight?.bytesWritten];
  const counts = [
    patchSize,
    precededBy,
    nextChunkIndex,
    bytesRead,
    lastWritten?.size,
    checkpoint.state?.platform ?? 0,
    ...flight,
  ];
  if (!counts.every(isCount) || !Array.isArray(footprints) || !footprints.every(isFootprint)) return false;
  return [patchName, lastWritten.path, inFlight ? inFlight.path : ""].every(isText);
}

export function isWellFormed(checkpoint: Checkpoint): boolean {
  if (checkpoint.kind === "indexed") return isWellFormedIndexed(checkpoint);
  return checkpoint.kind === "sequential" && isWellFormedSequential(checkpoint);
}

/** One line of JSON that ends with the CRC32 of the rest. */
export function encodeCheckpoint(checkpoint: Checkpoint): Uint8Array {
  checkArguments({ checkpoint });
  return encodeWithCrc(checkpoint);
}

export function decodeCheckpoint(bytes: Uint8Array): Checkpoint {
  checkArguments({ bytes });
  const { crc32: expected, ...fields } = parseObject(bytes) ?? {};
  const checkpoint = fields as unknown as Checkpoint;
  if (fields.schemaVersion !== undefined) checkSchemaVersion(checkpoint);
  if (typeof expected !== "number" || fields.schemaVersion === undefined || !isWellFormed(checkpoint)) {
    throw invalidField("checkpoint", "it is torn, or no checkpoint at all.");
  }
  const actual = crcOfJson(fields);
  if (actual === expected) return checkpoint;
  const message = `The checkpoint's CRC32 is ${hex(actual, 8)}, not ${hex(expected, 8)}.`;
  throw new ZiPatchError("ChecksumMismatch", message, { tag: "checkpoint", expected, actual });
}
