import type { Run } from "@zipatch/common";
import type { LogEvent, Progress } from "@zipatch/format";
import type { InstallOptions } from "@zipatch/index-applier/internal";
import type { HttpOptions } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Flags, OptionName } from "./options.ts";

/** What a command has to say, in both forms. */
export interface Report {
  /** `false` where damage was found. */
  ok?: boolean;
  json: object;
  lines: string[];
}

/** A command is one run. Its options are the flags that mean the same to every public function, and go to those whole. */
export type CommandRun = Run<
  ThreadOptions & InstallOptions & { only?: string[]; checkSource?: boolean; http: HttpOptions }
>;

/** Runs one command. It may call `print` itself, if it has work to do after its report is out. */
export type Action = (
  operands: string[],
  flags: Flags,
  run: CommandRun,
  print: (report: Report) => Promise<void>,
) => Promise<Report>;

/** What goes to standard error. */
export interface Display {
  update(progress: Progress): void;
  warn(message: string): void;
  log(event: LogEvent): void;
  fail(code: string, message: string): void;
  close(): void;
}

export interface Command {
  /** An operand is `<required>` or `[optional]`, and ends in `..` if there may be several. */
  usage: string;
  summary: string;
  /** What each operand is. */
  operands: Record<string, string>;
  required: OptionName[];
  optional: OptionName[];
  examples: string[];
  /** A command's code is loaded only when it runs, to keep start-up short. */
  load(): Promise<Action>;
}

/** Exit code 2. */
export class UsageError extends Error {}
