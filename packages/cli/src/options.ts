/** The flags of all commands, parsed. A flag means the same wherever it is taken. */
export interface Flags {
  json?: boolean;
  progress?: "json";
  log?: string;
  control?: "json";
  output: string;
  dir: string;
  source?: string[];
  extend?: string;
  site: string;
  channel?: string;
  /** In seconds. */
  expires?: number;
  replace?: boolean;
  onto?: string;
  build?: string;
  as?: string;
  exclude?: string[];
  expect?: string;
  withdraw?: string;
  /** In seconds. */
  keep?: number;
  deep?: boolean;
  listed?: boolean;
  allowDowngrade?: boolean;
  repository?: string[];
  versionFile?: string;
  base?: string;
  sign?: string[];
  trust?: string[];
  from?: string;
  only?: string[];
  dryRun?: boolean;
  sync?: boolean;
  followLinks?: boolean;
  strict?: boolean;
  strays?: boolean;
  html?: string;
  jobs?: number;
  connections?: number;
  limitRate?: number;
  timeout?: number;
  header?: Record<string, string>;
}

interface Option {
  meaning: string;
  /** What `--help` calls its value. A switch has none. */
  value?: string;
  alias?: string;
  /** Parses the text that was given, or the texts. The message of its error follows the option's name. */
  parse?(given: unknown): unknown;
}

function single(value: string, meaning: string, parseText: (text: string) => unknown, expected: string): Option {
  const parse = (given: unknown): unknown => {
    if (Array.isArray(given)) throw new Error("is given more than once");
    const parsed = typeof given === "string" && given !== "" ? parseText(given) : undefined;
    if (parsed === undefined) throw new Error(`takes ${expected}`);
    return parsed;
  };
  return { value, meaning, parse };
}

const text = (value: string, meaning: string): Option => single(value, meaning, (given) => given, "a value");

function repeated(value: string, meaning: string, parseTexts = (texts: string[]): unknown => texts): Option {
  const parse = (given: unknown): unknown => {
    const texts = [given].flat();
    if (texts.some((each) => typeof each !== "string" || each === "")) throw new Error("takes a value");
    return parseTexts(texts as string[]);
  };
  return { value, meaning, parse };
}

function whole(meaning: string, most: number): Option {
  const parse = (given: string): number | undefined =>
    /^[1-9]\d*$/.test(given) && Number(given) <= most ? Number(given) : undefined;
  return single("N", meaning, parse, `a whole number from 1 to ${most}`);
}

/** Suffixes are powers of 1,024, as for curl and wget. */
function parseRate(value: string): number | undefined {
  const [, number, suffix = ""] = /^(\d+\.?\d*|\.\d+)\s*(?:([kmg])i?)?b?(?:\/s)?$/i.exec(value) ?? [];
  return Number(number) * 1024 ** (suffix === "" ? 0 : 1 + "kmg".indexOf(suffix.toLowerCase())) || undefined;
}

const SECONDS_IN: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, y: 31_536_000 };

function parseDuration(value: string): number | undefined {
  const match = /^(\d+\.?\d*)\s*([smhdwy])$/.exec(value);
  return match ? Number(match[1]) * SECONDS_IN[match[2]] : value === "0" ? 0 : undefined;
}

function parseHeaders(lines: string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const [, name, value] = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\x80-\xff]*)$/.exec(line) ?? [];
    // The line is not repeated, because it may hold a credential.
    if (name === undefined) throw new Error("takes 'Name: value', on one line");
    const earlier = headers.get(name.toLowerCase());
    headers.set(name.toLowerCase(), earlier === undefined ? value.trim() : `${earlier}, ${value.trim()}`);
  }
  return Object.fromEntries(headers);
}

const parseSeconds = (value: string): number | undefined => (Number(value) > 0 ? Number(value) : undefined);

const jsonLines = (meaning: string): Option => single("json", meaning, (value) => value.match(/^json$/)?.[0], "json");

const TABLE = {
  json: { meaning: "Print the result, or the error, as one JSON object" },
  progress: jsonLines("Print progress and warnings as lines of JSON"),
  control: jsonLines("Take pause and limit commands as lines of JSON on standard input"),
  log: text("FILE", "Add a record of the run to this file, for support"),
  output: { ...text("FILE", "The file to write"), alias: "o" },
  dir: text("FOLDER", "The install's folder"),
  source: repeated("FOLDER|URL", "A place that has the patches; may be repeated"),
  extend: text("PLAN", "A plan to add the patches to"),
  site: text("FOLDER", "The folder that is uploaded as it is"),
  channel: text("NAME", "The channel's name (default: stable)"),
  expires: single(
    "TIME",
    "How long clients accept the channel (default: 30d)",
    (value) => parseDuration(value) || undefined,
    "a time such as 12h or 30d",
  ),
  replace: {
    meaning: "Overrule a refusal, and withdraw the versions that this drops. A published file still never changes",
  },
  onto: text("URL", "Build on the site that is deployed there, and put only what is new into --site"),
  build: text("FOLDER", "A folder of game files to release, in place of patches"),
  as: text("VERSION", "The version of the build"),
  exclude: repeated("GLOB", "Leave these files of the build out; may be repeated"),
  expect: text("FOLDER", "Refuse unless the release gives the files of this install"),
  withdraw: text("VERSION", "Take back this version and all later ones"),
  keep: single(
    "TIME",
    "How long a file stays after the last channel has dropped it (default: 7d)",
    parseDuration,
    "a time such as 12h or 7d",
  ),
  deep: { meaning: "Download every patch, and check all its bytes" },
  listed: { meaning: "Also copy the patches that the channel leaves at their own URLs" },
  "allow-downgrade": { meaning: "Let a release that is older than the install take it back" },
  repository: repeated("NAME", "boot, game, exN or a name of your own"),
  "version-file": text("PATH", "The version file's path in the install"),
  base: text("VERSION", "The version before the first patch, for a plan that begins in mid-chain"),
  sign: repeated("KEY", "An Ed25519 private key to sign with: a PEM file, or env:NAME"),
  trust: repeated("KEY", "An Ed25519 public key that must have signed: a PEM file, or env:NAME; may be repeated"),
  from: text("VERSION", "The install's version, or none, in place of its version file"),
  only: repeated("GLOB", "Limit the run to some files; may be repeated"),
  "dry-run": { meaning: "List what would be done, and change nothing" },
  sync: { meaning: "Wait for the disk and save checkpoints; --no-sync turns that off" },
  "follow-links": { meaning: "Write through links that lead out of the install" },
  strict: { meaning: "Fail on deleting what is absent" },
  strays: { meaning: "Also list the files that the plan does not know" },
  html: text("FILE", "Write a page about the plan or the game"),
  jobs: whole("Worker threads (default: one a core, up to 8)", 1024),
  connections: whole("Requests under way at once (default: 4, and up to 8 for a distant server)", 64),
  "limit-rate": single("RATE", "Bytes a second, such as 500K or 5M", parseRate, "a rate such as 500K or 5M"),
  timeout: single(
    "SECONDS",
    "Idle time before a request is tried again (default: 15)",
    parseSeconds,
    "seconds above 0",
  ),
  header: repeated('"NAME: VALUE"', "Send this with requests; may be repeated", parseHeaders),
};

export type OptionName = keyof typeof TABLE;

export const OPTIONS: Record<OptionName, Option> = TABLE;

/** Every command takes these. */
export const GLOBAL_OPTIONS: OptionName[] = ["json", "progress", "control", "log"];
