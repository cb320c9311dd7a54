import { requireSchemaVersion } from "@zipatch/common";
import { crcOfJson, encodeWithCrc, isText, parseObject } from "./checksummed-json.ts";

const JOURNAL_SCHEMA_VERSION = 1;

/** What has happened to an install since its version file was last true. */
export interface Journal {
  /**
   * The last version at which the install was consistent, if that is known. For an empty one it is `NOTHING_INSTALLED`.
   */
  lastGoodVersion: string | undefined;
  /** The version of every patch whose bytes may have been written since. */
  begun: string[];
  /** What the version file held, so that a write by something else shows. */
  seen: string | undefined;
  /** Set if all the runs that began those patches ended cleanly, but worked only on some files. */
  endedCleanly?: boolean;
  /**
   * The journal's next state, which is saved just before the version file is written. It takes effect once the version
   * file holds its `lastGoodVersion`.
   */
  next?: { lastGoodVersion: string; begun: string[] };
  /** More may have been begun than is listed. This is never saved. */
  isIncomplete?: boolean;
}

/** Stands in for a journal that cannot be read. */
export const UNREADABLE_JOURNAL: Journal = {
  lastGoodVersion: undefined,
  begun: [],
  seen: undefined,
  isIncomplete: true,
};

/** The keys that a journal is stored under. */
interface StoredJournal {
  sound?: string;
  begun: string[];
  seen?: string;
  isSettled?: boolean;
  next?: { sound: string; begun: string[] };
}

export function encodeJournal({ lastGoodVersion, begun, seen, endedCleanly, next }: Journal): Uint8Array {
  const stored: StoredJournal = {
    sound: lastGoodVersion,
    begun,
    seen,
    isSettled: endedCleanly,
    next: next && { sound: next.lastGoodVersion, begun: next.begun },
  };
  return encodeWithCrc({ kind: "journal", schemaVersion: JOURNAL_SCHEMA_VERSION, ...stored });
}

const isTextList = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

/** Gives `undefined` for a torn one. */
export function decodeJournal(bytes: Uint8Array): Journal | undefined {
  const { crc32, ...fields } = parseObject(bytes) ?? {};
  const found = fields.schemaVersion;
  if (crc32 !== crcOfJson(fields) || fields.kind !== "journal" || typeof found !== "number") return undefined;
  requireSchemaVersion("The journal of an unfinished update", "checkpoint", found, JOURNAL_SCHEMA_VERSION);
  const { sound: lastGoodVersion, begun, seen, isSettled: endedCleanly, next } = fields as unknown as StoredJournal;
  const isNextWhole = next === undefined || (isText(next?.sound) && isTextList(next.begun));
  const isWhole = isTextList(begun) && isTextList([lastGoodVersion ?? "", seen ?? ""]) && isNextWhole;
  return isWhole
    ? { lastGoodVersion, begun, seen, endedCleanly, next: next && { lastGoodVersion: next.sound, begun: next.begun } }
    : undefined;
}

/**
 * Gives the journal that is in force, or none. A run may have stopped after writing the version file, so `next` may
 * apply.
 */
export function journalInForce(journal: Journal, version: string | undefined): Journal | undefined {
  const { next, ...before } = journal;
  if (!next || next.lastGoodVersion !== version) return before;
  return next.begun.length > 0 ? { ...next, seen: version } : undefined;
}

/** Whether something else has written the version file. It may be gone, since RemoveAll deletes it. */
export const wasRewritten = (journal: Journal, version: string | undefined): boolean =>
  version !== undefined && version !== journal.seen;
