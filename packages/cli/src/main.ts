#!/usr/bin/env node
import { type ErrorCode, type LogEvent, messageOf, systemCode, withRun, ZiPatchError } from "@zipatch/common";
import { RateLimit } from "@zipatch/patch-source/internal";
import { type CommandRun, type Display, type Report, UsageError } from "./command.ts";
import { JsonDisplay } from "./json-display.ts";
import { LogFile } from "./log-file.ts";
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

const fieldsOf = (error: unknown): { code: string } =>
  error instanceof ZiPatchError ? { ...error } : { code: error instanceof UsageError ? "Usage" : "Internal" };

async function reportError(error: unknown, display: Display, wantsJson: boolean): Promise<number> {
  const exitCode = exitCodeOf(error);
  const message = messageOf(error);
  const fields = fieldsOf(error);
  process.exitCode = exitCode;
  if (wantsJson) await printJson({ ok: false, error: { ...fields, message } });
  if (exitCode === EXIT.bug) display.fail(fields.code, `This is a fault of zipatch itself.\n${(error as Error).stack}`);
  else if (!wantsJson) display.fail(fields.code, message);
  return exitCode;
}

/** The first signal lets the run save its place. A second does not wait for that. */
function stopOnInterrupt(): AbortController {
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
  return controller;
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

/** The options that mean the same to every command. */
async function optionsOf(
  flags: Flags,
  display: Display,
  log: LogFile | undefined,
  stop: AbortController,
): Promise<CommandRun["options"]> {
  const { jobs, sync, followLinks, only, dryRun, header: headers, connections, timeout, limitRate, control } = flags;
  const rateLimit = limitRate === undefined && !control ? undefined : new RateLimit(limitRate ?? null);
  const onWarning = (message: string): void => {
    display.warn(message);
    log?.write("warning", message);
  };
  const onLog = (event: LogEvent): void => {
    display.log(event);
    log?.log(event);
  };
  if (control && rateLimit)
    (await import("./control.ts")).listenForControl({ pause: () => stop.abort(), rateLimit, warn: onWarning });
  const http = { headers, connections, timeout, rateLimit };
  return {
    jobs,
    sync,
    followLinks,
    only,
    checkSource: dryRun,
    http,
    signal: stop.signal,
    onProgress: (progress) => display.update(progress),
    onWarning,
    onLog,
  };
}

async function runCommand(args: string[], display: Display, stop: AbortController): Promise<number> {
  const parsed = await parseArguments(args);
  if ("text" in parsed) {
    await writeOut(parsed.text && `${parsed.text}\n`);
    return EXIT.done;
  }
  const { command, operands, flags } = parsed;
  const log = flags.log === undefined ? undefined : new LogFile(flags.log, command.usage, flags);
  const action = await command.load();
  let printed: Promise<void> | undefined;
  const print = ({ ok = true, json, lines }: Report): Promise<void> => {
    display.close();
    process.exitCode = ok ? EXIT.done : EXIT.damage;
    if (!printed) log?.write("result", `${lines.at(-1) ?? "Done."} Exit ${process.exitCode}.`);
    printed ??= flags.json ? printJson({ ok, ...json }) : printLines(lines);
    return printed;
  };
  const options = await optionsOf(flags, display, log, stop);
  try {
    await print(await withRun({ options }, (run) => action(operands, flags, run, print)));
  } catch (error) {
    const stack = exitCodeOf(error) === EXIT.bug ? (error as Error).stack : undefined;
    log?.write("error", `${stack ?? messageOf(error)} [${fieldsOf(error).code}] Exit ${exitCodeOf(error)}.`);
    throw error;
  }
  return Number(process.exitCode);
}

async function main(args: string[]): Promise<void> {
  const stop = stopOnInterrupt();
  // These two are looked for by hand, because they also shape the report of arguments that do not parse.
  const wantsJson = args.includes("--json") || args.includes("--json=true");
  const wantsJsonProgress = /(^|\0)--progress[=\0]'?json'?(\0|$)/.test(args.join("\0"));
  const display = wantsJsonProgress ? new JsonDisplay() : await TextDisplay.open();
  exitWhenOutputFails(display);
  const exitCode = await runCommand(args, display, stop).catch((error) => {
    display.close();
    return reportError(error, display, wantsJson);
  });
  // Exit explicitly, because a DNS lookup that is still running would keep the process alive.
  process.stderr.write("", () => process.exit(exitCode));
}

void main(process.argv.slice(2));
