import { invalidField } from "./errors.ts";

interface Kind {
  /** Completes "it must be …". */
  words: string;
  fits(value: unknown): boolean;
}

const kind = (words: string, fits: Kind["fits"]): Kind => ({ words, fits });

const isText = (value: unknown): boolean => typeof value === "string";
const isObject = (value: unknown): value is Record<PropertyKey, unknown> => typeof value === "object" && value !== null;
const has = (value: unknown, member: PropertyKey): boolean => isObject(value) && value[member] !== undefined;
const isTexts = (value: unknown): boolean => Array.isArray(value) && value.every(isText);
const isIterable = (value: unknown): boolean => has(value, Symbol.iterator) && !ArrayBuffer.isView(value);

const TEXT = kind("text", isText);
const TEXTS = kind("an array of texts", isTexts);
const KEYS = kind("a key as PEM text, or an array of those", (value) => isText(value) || isTexts(value));
const FLAG = kind("true or false", (value) => typeof value === "boolean" || typeof value === "number");
const FUNCTION = kind("a function", (value) => typeof value === "function");
const OBJECT = kind("an object", (value) => isObject(value) && !isIterable(value) && !has(value, "then"));
const BYTES = kind("a Uint8Array", ArrayBuffer.isView);
const LIST = kind("an array", isIterable);
const PLAN = kind("a plan from loadPlan, decodePlan or a builder", (value) => has(value, "table"));
const SOURCE = kind("a PatchSource, such as a FilePatchSource", (value) => has(value, "read"));

/** A name means the same wherever the public functions take it. */
const PARAMETERS = {
  bytes: BYTES,
  checkpoint: OBJECT,
  chunks: LIST,
  content: BYTES,
  folder: TEXT,
  init: OBJECT,
  inputs: LIST,
  install: kind("a folder's path or an Install", (value) => isText(value) || has(value, "list")),
  list: LIST,
  listText: kind("text or a Uint8Array", (value) => isText(value) || ArrayBuffer.isView(value)),
  location: kind("a path or a URL", (value) => isText(value) || value instanceof URL),
  newFolder: TEXT,
  oldFolder: TEXT,
  options: OBJECT,
  patch: kind("bytes or a stream", (value) => has(value, Symbol.iterator) || has(value, Symbol.asyncIterator)),
  patches: LIST,
  patchPath: TEXT,
  path: TEXT,
  plan: PLAN,
  source: SOURCE,
  sources: LIST,
  targets: LIST,
};

const OPTIONS: Record<string, Kind> = {
  allowDowngrade: FLAG,
  autoResume: FLAG,
  baseVersion: TEXT,
  extend: PLAN,
  fetch: FUNCTION,
  followLinks: FLAG,
  from: TEXT,
  headers: OBJECT,
  http: OBJECT,
  ignoreMissing: FLAG,
  manifest: kind("what PlanVerifier.verify gave", (value) => has(value, "damaged")),
  mirrors: TEXTS,
  observer: kind("an object with onChunkApplied", (value) => has(value, "onChunkApplied")),
  only: TEXTS,
  onLog: FUNCTION,
  onProgress: FUNCTION,
  onWarning: FUNCTION,
  rateLimit: kind("a RateLimit", (value) => has(value, "take")),
  replace: FLAG,
  repositories: TEXTS,
  repository: TEXT,
  sha256: FLAG,
  sign: KEYS,
  signal: kind("an AbortSignal", (value) => has(value, "aborted")),
  sink: kind("a CheckpointSink", (value) => has(value, "record")),
  source: SOURCE,
  sources: TEXTS,
  strays: FLAG,
  sync: FLAG,
  trust: kind(KEYS.words, (value) => [value].flat().every((key) => isText(key) || ArrayBuffer.isView(key))),
  versionFile: TEXT,
};

/** The value itself is not shown, as it may be a key or a password. */
function describe(value: unknown): string {
  if (value === undefined || value === null) return "missing";
  if (ArrayBuffer.isView(value)) return "bytes";
  if (Array.isArray(value)) return "an array";
  if (has(value, "then")) return "a promise";
  return isText(value) ? "text" : isObject(value) ? "another object" : `a ${typeof value}`;
}

export function wrongArgument(name: string, words: string, value: unknown): Error {
  return invalidField(name, `it must be ${words}, and is ${describe(value)}.`);
}

function checkOptions(options: Record<string, unknown>): void {
  for (const [name, { words, fits }] of Object.entries(OPTIONS)) {
    const value = options[name];
    // Callers leave an option out by any of these, as in `isVerbose && onProgress`.
    const isLeftOut = value === undefined || value === null || value === false;
    if (!isLeftOut && !fits(value)) throw wrongArgument(name, words, value);
  }
  if (isObject(options.http)) checkOptions(options.http);
}

/** Opens each public function, so that a caller without types is told which argument is wrong. */
export function checkArguments(given: { [Name in keyof typeof PARAMETERS]?: unknown }): void {
  for (const [name, value] of Object.entries(given)) {
    const { words, fits } = PARAMETERS[name as keyof typeof PARAMETERS];
    if (!fits(value)) throw wrongArgument(name, words, value);
  }
  if (isObject(given.options)) checkOptions(given.options);
}
