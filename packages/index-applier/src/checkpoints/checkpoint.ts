import { fromUtf8, hex, invalidField, requireInteger, utf8, ZiPatchError } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";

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
}

export type Checkpoint = IndexedCheckpoint | SequentialCheckpoint;

export function checkSchemaVersion(checkpoint: Checkpoint): void {
  const [found, expected] = [checkpoint?.schemaVersion, CHECKPOINT_SCHEMA_VERSION];
  requireInteger("checkpoint's schemaVersion", found, 0, Number.MAX_SAFE_INTEGER);
  if (found === expected) return;
  const message = `The checkpoint has schema version ${found}, and this release reads ${expected}.`;
  throw new ZiPatchError("SchemaVersionMismatch", message, { kind: "checkpoint", found, expected });
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isText = (value: unknown): boolean => typeof value === "string";

export function isWellFormed(checkpoint: Checkpoint): boolean {
  if (checkpoint.kind === "indexed") {
    const { planCrc32, from, only, fsOpsDone, nextTargetIndex, nextRegionIndex, bytesWritten } = checkpoint;
    const counts = [planCrc32, nextTargetIndex, nextRegionIndex, bytesWritten];
    return (
      counts.every(isCount) && Array.isArray(only) && [from, ...only].every(isText) && typeof fsOpsDone === "boolean"
    );
  }
  const {
    kind,
    patchName,
    patchSize = 0,
    precededBy,
    nextChunkIndex,
    bytesRead,
    inFlight,
    lastWritten = { path: "", size: 0 },
  } = checkpoint;
  const flight = inFlight === undefined ? [] : [inFlight?.offset, inFlight?.blockIndex, inFlight?.bytesWritten];
  const counts = [patchSize, precededBy, nextChunkIndex, bytesRead, lastWritten?.size, ...flight];
  return (
    kind === "sequential" &&
    counts.every(isCount) &&
    [patchName, lastWritten.path, inFlight ? inFlight.path : ""].every(isText)
  );
}

const crcOf = (fields: object): number => nativeCodec.crc32(utf8(JSON.stringify(fields)));

/** One line of JSON that ends with the CRC32 of the rest. */
export function encodeCheckpoint(checkpoint: Checkpoint): Uint8Array {
  return utf8(`${JSON.stringify({ ...checkpoint, crc32: crcOf(checkpoint) })}\n`);
}

/** Gives `undefined` unless the bytes are a JSON object of no great depth. */
export function parseObject(bytes: Uint8Array): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(JSON.stringify(JSON.parse(fromUtf8(bytes) ?? "")));
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

export function decodeCheckpoint(bytes: Uint8Array): Checkpoint {
  const { crc32: expected, ...fields } = parseObject(bytes) ?? {};
  const checkpoint = fields as unknown as Checkpoint;
  if (fields.schemaVersion !== undefined) checkSchemaVersion(checkpoint);
  if (typeof expected !== "number" || fields.schemaVersion === undefined || !isWellFormed(checkpoint)) {
    throw invalidField("checkpoint", "it is torn, or no checkpoint at all.");
  }
  const actual = crcOf(fields);
  if (actual === expected) return checkpoint;
  const message = `The checkpoint's CRC32 is ${hex(actual, 8)}, not ${hex(expected, 8)}.`;
  throw new ZiPatchError("ChecksumMismatch", message, { tag: "checkpoint", expected, actual });
}
