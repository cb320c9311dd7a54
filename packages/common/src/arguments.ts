import { invalidField, requireInteger } from "./errors.ts";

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
/** Text such as "15" is accepted too, because released programs may pass that. */
const NUMBER = kind("a number", (value) => typeof value === "number" || (isText(value) && Number(value) >= 0));
const FUNCTION = kind("a function", (value) => typeof value === "function");
const OBJECT = kind("an object", (value) => isObject(value) && !isIterable(value) && !has(value, "then"));
const BYTES = kind("a Uint8Array", ArrayBuffer.isView);
const LIST = kind("an array", isIterable);
const PLAN = kind("a plan from loadPlan, decodePlan or a builder", (value) => has(value, "table"));
const SOURCE = kind("a PatchSource, such as a FilePatchSource", (value) => has(value, "read"));

/** What each parameter must be. A name means the same in every public function. */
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
  patch: kind("bytes or a stream", (value) => has(value, Symbol.iterator) || has(value, Symbol.asyncIterator)),
  patches: LIST,
  patchPath: TEXT,
  path: TEXT,
  plan: PLAN,
  source: SOURCE,
  sources: LIST,
  targets: LIST,
};

export type Arguments = { [Name in keyof typeof PARAMETERS]?: unknown };

const OPTIONS: Record<string, Kind> = {
  allowDowngrade: FLAG,
  as: TEXT,
  autoResume: FLAG,
  baseVersion: TEXT,
  build: TEXT,
  channel: TEXT,
  checkSource: FLAG,
  connections: NUMBER,
  deep: FLAG,
  dryRun: FLAG,
  exclude: TEXTS,
  expect: TEXT,
  expiresIn: NUMBER,
  extend: PLAN,
  fetch: FUNCTION,
  followLinks: FLAG,
  from: TEXT,
  headers: OBJECT,
  http: OBJECT,
  ignoreMissing: FLAG,
  ignoreOldMismatch: FLAG,
  jobs: NUMBER,
  keep: NUMBER,
  length: NUMBER,
  listed: FLAG,
  manifest: kind("what PlanVerifier.verify gave", (value) => has(value, "damaged")),
  mirrors: TEXTS,
  observer: kind("an object with onChunkApplied", (value) => has(value, "onChunkApplied")),
  offset: NUMBER,
  only: TEXTS,
  onLog: FUNCTION,
  onto: TEXT,
  onProgress: FUNCTION,
  onWarning: FUNCTION,
  platform: TEXT,
  rateLimit: kind("a RateLimit", (value) => has(value, "take")),
  repair: FLAG,
  replace: FLAG,
  repositories: TEXTS,
  repository: TEXT,
  resumeFrom: OBJECT,
  retryDelay: NUMBER,
  sha256: FLAG,
  sign: KEYS,
  signal: kind("an AbortSignal", (value) => has(value, "aborted")),
  sink: kind("a CheckpointSink", (value) => has(value, "record")),
  source: SOURCE,
  sources: TEXTS,
  strays: FLAG,
  sync: FLAG,
  timeout: NUMBER,
  tries: NUMBER,
  trust: kind(KEYS.words, (value) => [value].flat().every((key) => isText(key) || ArrayBuffer.isView(key))),
  versionFile: TEXT,
  withdraw: TEXT,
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

/**
 * Gives a copy of a caller's options that has only those which were really given, each of the right type.
 * `null` means not given. So does `false` for anything but a flag, as in `isVerbose && onProgress`.
 */
export function checkOptions<Options extends object>(given: Options): Options {
  if (!OBJECT.fits(given ?? {})) throw wrongArgument("options", OBJECT.words, given);
  const options: Record<string, unknown> = {};
  for (const name of new Set([...Object.keys(given ?? {}), ...Object.keys(OPTIONS)])) {
    const value = (given as Record<string, unknown> | null)?.[name];
    const kind = Object.hasOwn(OPTIONS, name) ? OPTIONS[name] : undefined;
    if (value === undefined || value === null || (value === false && kind !== FLAG)) continue;
    if (kind && !kind.fits(value)) throw wrongArgument(name, kind.words, value);
    options[name] = name === "http" ? checkOptions(value as object) : value;
  }
  if (options.jobs !== undefined) requireInteger("jobs", options.jobs, 1, 1024);
  return options as Options;
}

/** Each public function begins with this, so that a caller without types is told which argument is wrong. */
export function checkArguments(given: Arguments): void {
  for (const [name, value] of Object.entries(given)) {
    const { words, fits } = PARAMETERS[name as keyof typeof PARAMETERS];
    if (!fits(value)) throw wrongArgument(name, words, value);
  }
}
