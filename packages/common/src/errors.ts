type NoFields = Record<never, never>;

interface RegionMismatch<Digest> {
  path: string;
  targetOffset: number;
  expected: Digest;
  actual: Digest;
}

/** The fields that an error of each code carries. */
interface ErrorFields {
  /** `paths` is the whole list, where a run is refused for files that are held or read-only. */
  Io: { path: string; paths?: string[] };
  InvalidMagic: NoFields;
  UnknownChunkTag: { tag: string };
  UnknownSqpkCommand: { command: string };
  UnknownFileOperation: { operation: string };
  /** `expected` and `actual` are numbers for a CRC32, and hexadecimal for a patch list's SHA-1. */
  ChecksumMismatch: { tag: string; expected: number | string; actual: number | string };
  Decompress: NoFields;
  InvalidField: { context: string };
  MalformedChunk: { context: string };
  OversizedChunk: { size: number };
  Utf8Error: { offset: number };
  NegativeFileOffset: { offset: number };
  TruncatedPatch: NoFields;
  UnsupportedPlatform: { platform: number };
  UnsafeTargetPath: { path: string };
  DuplicatePatch: { name: string };
  SchemaVersionMismatch: { kind: "plan" | "checkpoint" | "index"; found: number; expected: number };
  Crc32Mismatch: RegionMismatch<number>;
  Sha256Mismatch: RegionMismatch<string>;
  IndexSourceUnavailable: { path: string; targetOffset: number; length: number };
  PatchSourceTooShort: { offset: number; requested: number };
  PatchIndexOutOfRange: { patch: number; count: number };
  Cancelled: NoFields;
  Network: { url: string; status: number | undefined; tries: number };
  InstallLocked: { path: string; pid: number };
  InsufficientSpace: { path: string; needed: number; available: number };
  UnknownVersion: { version: string };
  BadSignature: NoFields;
  Downgrade: { repository: string; installed: string; latest: string };
  /** Both are ISO dates. */
  ChannelExpired: { expires: string; now: string };
}

export type ErrorCode = keyof ErrorFields;

/** Every failure of the toolkit. Testing `code` narrows the other fields. */
export type ZiPatchError<Code extends ErrorCode = ErrorCode> = Code extends ErrorCode
  ? Error & { readonly code: Code } & Readonly<ErrorFields[Code]>
  : never;

interface ZiPatchErrorConstructor {
  new <Code extends ErrorCode>(
    code: Code,
    message: string,
    fields: ErrorFields[Code],
    options?: { cause?: unknown },
  ): ZiPatchError<Code>;
  readonly prototype: ZiPatchError;
}

export const ZiPatchError = class ZiPatchError extends Error {
  static {
    ZiPatchError.prototype.name = "ZiPatchError";
  }

  constructor(code: ErrorCode, message: string, fields: object, options?: { cause?: unknown }) {
    super(message, options);
    Object.assign(this, { code }, fields);
  }
} as unknown as ZiPatchErrorConstructor;

export function hasCode<Code extends ErrorCode>(error: unknown, code: Code): error is ZiPatchError<Code> {
  return error instanceof ZiPatchError && error.code === code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

/**
 * Matches the messages that engines give for a bug. The class cannot tell, since a failed `fetch` is a `TypeError` too.
 */
const MISUSE =
  /is not (a function|a constructor|(async )?iterable|an object)|Cannot (read|set|destructure) prop|of bounds/;

/** Whether an error comes from a mistake in code, which no retry mends and no disk or network is to blame for. */
export function isProgramFault(error: unknown): boolean {
  if (error instanceof ReferenceError) return true;
  const isOfEngine = error instanceof TypeError || error instanceof RangeError;
  return isOfEngine && (MISUSE.test(error.message) || systemCode(error) === "ERR_INVALID_ARG_TYPE");
}

export function invalidField(context: string, problem: string): ZiPatchError<"InvalidField"> {
  return new ZiPatchError("InvalidField", `${context}: ${problem}`, { context });
}

export function requireInteger(context: string, value: unknown, least: number, most: number): asserts value is number {
  if (!Number.isInteger(value) || (value as number) < least || (value as number) > most) {
    const shown = typeof value === "object" ? typeof value : String(value);
    throw invalidField(context, `${shown} is not a whole number from ${least} to ${most}.`);
  }
}

const REMEDIES: Record<string, string> = {
  ENOSPC: "The disk is full. Free some space and run again.",
  EDQUOT: "The disk quota is used up. Free some space and run again.",
  EFBIG:
    "The file is too large for this drive's file system. FAT32 allows only 4 GiB, so install on an NTFS, exFAT or ext4 drive.",
  EACCES: "Check that it is not read-only and that you have access, then run again.",
  EPERM: "Check that it is not read-only or in use by the game, then run again.",
  EROFS: "The drive is read-only.",
  EBUSY: "Close the game or whatever else holds it, then run again.",
  ETXTBSY: "Close the game or whatever else holds it, then run again.",
  ENOENT: "Check that the path is right.",
};

/** Wraps a failure of the file system as an `Io` error. It returns a `ZiPatchError` unchanged, and rethrows a bug. */
export function ioError(action: string, path: string, cause: unknown): ZiPatchError {
  if (cause instanceof ZiPatchError) return cause;
  if (isProgramFault(cause)) throw cause;
  const code = systemCode(cause) ?? "";
  // Node ends its messages with the system call and the path, which would be said twice.
  const reason = messageOf(cause).replace(/^(E[A-Z]+: [^,]+),.*$/s, "$1");
  const message = `Cannot ${action} ${path}: ${reason}. ${REMEDIES[code] ?? ""}`.trimEnd();
  return new ZiPatchError("Io", message, { path }, { cause });
}

export async function withIo<T>(action: string, path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw ioError(action, path, error);
  }
}

/** Puts the place where an error happened in front of its message. */
export function addErrorContext(error: unknown, place: string, advice?: string): unknown {
  if (error instanceof ZiPatchError && error.code !== "Cancelled") {
    error.message = [`${place}:`, error.message, advice ?? ""].join(" ").trimEnd();
  }
  return error;
}

export async function withErrorContext<T>(place: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw addErrorContext(error, place);
  }
}

/** Refuses a stored file of another format version than this release reads. `what` begins the message. */
export function requireSchemaVersion(
  what: string,
  kind: "plan" | "checkpoint" | "index",
  found: number,
  expected: number,
): void {
  if (found === expected) return;
  const message = `${what} has schema version ${found}, and this release reads ${expected}. Update the toolkit.`;
  throw new ZiPatchError("SchemaVersionMismatch", message, { kind, found, expected });
}

export function sourceTooShort(name: string, offset: number, requested: number): ZiPatchError {
  const message = `${name} ends before the ${requested} bytes at ${offset}. It is cut short, or another patch.`;
  return new ZiPatchError("PatchSourceTooShort", message, { offset, requested });
}
