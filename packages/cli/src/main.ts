#!/usr/bin/env node
import {
  type ErrorCode,
  type LogEvent,
  messageOf,
  type Progress,
  systemCode,
  withRun,
  ZiPatchError,
} from "@zipatch/common";
import { type HttpOptions, RateLimit } from "@zipatch/patch-source/internal";
import { type Display, type Report, UsageError } from "./command.ts";
import { JsonDisplay } from "./json-display.ts";
import type { Flags } from "./options.ts";
import { parseArguments } from "./parse-arguments.ts";
import { printJson, printLines, writeOut } from "./terminal.ts";
import { TextDisplay } from "./text-display.ts";

const EXIT = { done: 0, damage: 1, usage: 2, badInput: 3, environment: 4, bug: 70, cancelled: 130 };
const ENVIRONMENT_CODES: ErrorCode[] = ["Io", "Network", "InstallLocked", "InsufficientSpace"];

function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return EXIT.usage;
  if (!(error instanceof ZiPatchError)) return EXIT.bug;
  if (error.code === "Cancelled") return EXIT.cancelled;
  return ENVIRONMENT_CODES.includes(error.code) ? EXIT.environment : EXIT.badInput;
}

async function reportError(error: unknown, display: Display, wantsJson: boolean): Promise<number> {
  const exitCode = exitCodeOf(error);
  const message = messageOf(error);
  const fields =
    error instanceof ZiPatchError ? { ...error } : { code: exitCode === EXIT.usage ? "Usage" : "Internal" };
  process.exitCode = exitCode;
  if (wantsJson) await printJson({ ok: false, error: { ...fields, message } });
  if (exitCode === EXIT.bug) display.fail(fields.code, `This is a fault of zipatch itself.\n${(error as Error).stack}`);
  else if (!wantsJson) display.fail(fields.code, message);
  return exitCode;
}

/** The first signal lets the run save its place. A second does not wait for that. */
function signalOnInterrupt(): AbortSignal {
  const controller = new AbortController();
  let firstAt: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"]) {
    process.on(name, () => {
      // npm passes on a Ctrl-C that the terminal has already delivered, and that is not a second one.
      firstAt ??= performance.now();
      if (performance.now() - firstAt > 500) process.exit(EXIT.cancelled);
      controller.abort();
    });
  }
  return controller.signal;
}

/** A reader such as `head` may leave early, which is no fault. */
function exitWhenOutputFails(display: Display): void {
  process.stdout.on("error", (error) => {
    if (systemCode(error) === "EPIPE") process.exit();
    display.fail("Io", `Cannot write the output: ${error.message}`);
    process.exit(EXIT.environment);
  });
  process.stderr.on("error", () => {});
}

function httpOptionsOf({ header, connections, timeout, limitRate }: Flags): HttpOptions {
  return {
    headers: header,
    connections,
    timeout,
    rateLimit: limitRate === undefined ? undefined : new RateLimit(limitRate),
  };
}

async function runCommand(args: string[], display: Display, signal: AbortSignal): Promise<number> {
  const parsed = parseArguments(args);
  if ("text" in parsed) {
    await writeOut(`${parsed.text}\n`);
    return EXIT.done;
  }
  const action = await parsed.command.load();
  let printed: Promise<void> | undefined;
  const print = ({ ok = true, json, lines }: Report): Promise<void> => {
    display.close();
    process.exitCode = ok ? EXIT.done : EXIT.damage;
    printed ??= parsed.flags.json ? printJson({ ok, ...json }) : printLines(lines);
    return printed;
  };
  const { jobs, sync, followLinks, only } = parsed.flags;
  const options = {
    ...{ jobs, sync, followLinks, only, http: httpOptionsOf(parsed.flags) },
    signal,
    onProgress: (progress: Progress) => display.update(progress),
    onWarning: (message: string) => display.warn(message),
    onLog: (event: LogEvent) => display.log(event),
  };
  await print(await withRun({ options }, (run) => action(parsed.operands, parsed.flags, run, print)));
  return Number(process.exitCode);
}

async function main(args: string[]): Promise<void> {
  const signal = signalOnInterrupt();
  // These two are looked for by hand, because they also shape the report of arguments that do not parse.
  const wantsJson = args.includes("--json") || args.includes("--json=true");
  const wantsJsonProgress = /(^|\0)--progress[=\0]'?json'?(\0|$)/.test(args.join("\0"));
  const display = wantsJsonProgress ? new JsonDisplay() : await TextDisplay.open();
  exitWhenOutputFails(display);
  const exitCode = await runCommand(args, display, signal).catch((error) => {
    display.close();
    return reportError(error, display, wantsJson);
  });
  // Exit explicitly, because a DNS lookup that is still running would keep the process alive.
  process.stderr.write("", () => process.exit(exitCode));
}

void main(process.argv.slice(2));
