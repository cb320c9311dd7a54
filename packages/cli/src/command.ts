import type { RunOptions } from "@zipatch/format";
import type { ThreadOptions } from "@zipatch/workers";
import type { Flags, OptionName } from "./options.ts";

/** What a command has to say, in both forms. */
export interface Report {
  /** `false` where damage was found. */
  ok?: boolean;
  json: object;
  lines: string[];
}

export type Run = (operands: string[], flags: Flags, options: RunOptions & ThreadOptions) => Promise<Report>;

export interface Command {
  /** In yargs' notation. */
  usage: string;
  summary: string;
  /** What each operand is. */
  operands: Record<string, string>;
  required: OptionName[];
  optional: OptionName[];
  examples: string[];
  /** A command's code is loaded only when it runs, to keep start-up short. */
  load(): Promise<Run>;
}

/** Exit code 2. */
export class UsageError extends Error {}
