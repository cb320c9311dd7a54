import type { Options } from "yargs";

/** The flags of all commands, parsed. A flag means the same wherever it is taken. */
export interface Flags {
  json?: boolean;
  output: string;
  dir: string;
  source?: string[];
  extend?: string;
  site: string;
  channel?: string;
  /** In seconds. */
  expires?: number;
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

function single<T>(name: string, describe: string, parse: (text: string) => T | undefined, expected: string): Options {
  const coerce = (value: unknown): T => {
    if (Array.isArray(value)) throw new Error(`--${name} is given more than once.`);
    const parsed = typeof value === "string" && value !== "" ? parse(value) : undefined;
    if (parsed === undefined) throw new Error(`--${name} takes ${expected}.`);
    return parsed;
  };
  return { type: "string", describe, coerce };
}

const text = (name: string, describe: string): Options => single(name, describe, (value) => value, "a value");

function repeated<T>(name: string, describe: string, parse: (values: string[]) => T): Options {
  const coerce = (value: unknown): T => {
    const values = [value].flat();
    if (values.some((each) => typeof each !== "string" || each === "")) throw new Error(`--${name} takes a value.`);
    return parse(values as string[]);
  };
  return { type: "string", describe: `${describe}; may be repeated`, coerce };
}

function whole(name: string, describe: string, most: number): Options {
  const parse = (value: string): number | undefined =>
    /^[1-9]\d*$/.test(value) && +value <= most ? +value : undefined;
  return single(name, describe, parse, `a whole number from 1 to ${most}`);
}

/** Suffixes are powers of 1,024, as for curl and wget. */
function parseRate(value: string): number | undefined {
  const [, number, suffix = ""] = /^(\d+\.?\d*|\.\d+)\s*(?:([kmg])i?)?b?(?:\/s)?$/i.exec(value) ?? [];
  return Number(number) * 1024 ** (suffix === "" ? 0 : 1 + "kmg".indexOf(suffix.toLowerCase())) || undefined;
}

const SECONDS_IN: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, y: 31_536_000 };

function parseDuration(value: string): number | undefined {
  const match = /^(\d+\.?\d*)\s*([smhdwy])$/.exec(value);
  return (match && Number(match[1]) * SECONDS_IN[match[2]]) || undefined;
}

function parseHeaders(lines: string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const [, name, value] = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\x80-\xff]*)$/.exec(line) ?? [];
    // The line is not repeated, because it may hold a credential.
    if (name === undefined) throw new Error("--header takes 'Name: value', on one line.");
    const earlier = headers.get(name.toLowerCase());
    headers.set(name.toLowerCase(), earlier === undefined ? value.trim() : `${earlier}, ${value.trim()}`);
  }
  return Object.fromEntries(headers);
}

const flag = (describe: string): Options => ({ type: "boolean", describe });

export const OPTIONS = {
  json: flag("Print the result, or the error, as one JSON object"),
  output: { ...text("output", "The file to write"), alias: "o" },
  dir: text("dir", "The install's folder"),
  source: repeated("source", "A folder or base URL that has the patches", (values) => values),
  extend: text("extend", "A plan to add the patches to"),
  site: text("site", "The folder that is uploaded as it is"),
  channel: text("channel", "The channel's name (default: stable)"),
  expires: single(
    "expires",
    "How long clients accept the channel (default: 30d)",
    parseDuration,
    "a time such as 12h or 30d",
  ),
  "allow-downgrade": flag("Let a release that is older than the install take it back"),
  repository: { ...repeated("repository", "", (values) => values), describe: "boot, game, exN or a name of your own" },
  "version-file": text("version-file", "The version file's path in the install"),
  base: text("base", "The version before the first patch, for a plan that begins in mid-chain"),
  sign: { ...repeated("sign", "", (values) => values), describe: "An Ed25519 private key in PEM, to sign with" },
  trust: repeated("trust", "An Ed25519 public key in PEM that must have signed", (values) => values),
  from: text("from", "The install's version, or none, in place of its version file"),
  only: repeated("only", "A glob that limits the run to some files", (values) => values),
  "dry-run": flag("List what would be done, and change nothing"),
  sync: flag("With --no-sync, do not wait for the disk and save no checkpoints"),
  "follow-links": flag("Write through links that lead out of the install"),
  strict: flag("Fail on deleting what is absent"),
  strays: flag("Also list the files that the plan does not know"),
  html: text("html", "Write a page about the plan or the game to this file"),
  jobs: whole("jobs", "Worker threads (default: one a core, up to 8)", 1024),
  connections: whole("connections", "Requests under way at once (default: 4)", 64),
  "limit-rate": single("limit-rate", "Bytes a second, such as 500K or 5M", parseRate, "a rate such as 500K or 5M"),
  timeout: single(
    "timeout",
    "Idle seconds before a request is tried again (default: 15)",
    (value) => (+value > 0 ? +value : undefined),
    "seconds above 0",
  ),
  header: repeated("header", "'Name: value' to send with requests", parseHeaders),
} satisfies Record<string, Options>;

export type OptionName = keyof typeof OPTIONS;
