// A checkpoint says how far a run has come, so that the next one can skip what is done. It is only a shortcut: the
// journal, and not the checkpoint, keeps the version true. The field names are a stored format and must not change.
import { checkArguments, hex, invalidField, requireInteger, requireSchemaVersion, ZiPatchError } from "@zipatch/common";
import type { InterpreterState } from "@zipatch/format/internal";
import { crcOfJson, encodeWithCrc, isText, parseObject } from "../state/checksummed-json.ts";

export const CHECKPOINT_SCHEMA_VERSION = 1;

/** A place in a plan. Everything before it has been written. */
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
  /** @internal Only in a stored checkpoint. For each file that the run has reached, the CRC32 of its size and time. */
  stamps?: (number | null)[];
}

/** The state in which a sequential run left a file. */
export interface Footprint {
  path: string;
  size: number;
  modified?: number;
  /** The last few ranges that were written. A version file has none, because any change to it counts. */
  ranges?: { offset: number; length: number; crc32: number }[];
}

/** A place in a patch. Everything before it has been applied. */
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
  /** The file that was written last, and the size that it has at least. If that is gone, the checkpoint is void. */
  lastWritten?: { path: string; size: number };
  /**
   * Set inside an AddFile chunk: the chunk's offset in its file, its next block, and the bytes of the blocks before.
   */
  inFlight?: { path: string; offset: number; blockIndex: number; bytesWritten: number };
  /** @internal Only in a stored checkpoint. The files that were written since the last version. */
  footprints?: Footprint[];
  /** @internal What the earlier chunks have set. With it, a resumed run need not read the patch from its start. */
  state?: InterpreterState;
  /** @internal Whether the run ended with this checkpoint, and so wrote nothing after it. */
  isAtRest?: boolean;
}

export type Checkpoint = IndexedCheckpoint | SequentialCheckpoint;

export function checkSchemaVersion(checkpoint: Checkpoint): void {
  const found = checkpoint?.schemaVersion;

  requireInteger("checkpoint's schemaVersion", found, 0, Number.MAX_SAFE_INTEGER);
  requireSchemaVersion("The checkpoint", "checkpoint", found, CHECKPOINT_SCHEMA_VERSION);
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
