#!/usr/bin/env node
import { type ErrorCode, messageOf, systemCode, ZiPatchError } from "@zipatch/format/internal";
import { UsageError } from "./command.ts";
import { compileLess } from "./engine-flags.ts";
import { parseArguments } from "./parse-arguments.ts";
import { ProgressDisplay } from "./progress.ts";
import { printable, printJson, printLines, writeOut } from "./terminal.ts";

const EXIT = { done: 0, damage: 1, usage: 2, badInput: 3, environment: 4, bug: 70, cancelled: 130 };
const ENVIRONMENT_CODES: ErrorCode[] = ["Io", "Network", "InstallLocked", "InsufficientSpace"];

function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return EXIT.usage;
  if (!(error instanceof ZiPatchError)) return EXIT.bug;
  if (error.code === "Cancelled") return EXIT.cancelled;
  return ENVIRONMENT_CODES.includes(error.code) ? EXIT.environment : EXIT.badInput;
}

async function reportError(error: unknown, json: boolean): Promise<number> {
  const [exitCode, message] = [exitCodeOf(error), messageOf(error)];
  const fields =
    error instanceof ZiPatchError ? { ...error } : { code: exitCode === EXIT.usage ? "Usage" : "Internal" };
  process.exitCode = exitCode;
  if (json) await printJson({ ok: false, error: { ...fields, message } });
  else process.stderr.write(`error: ${printable(message)}${error instanceof ZiPatchError ? ` [${error.code}]` : ""}\n`);
  if (exitCode === EXIT.bug) process.stderr.write(`This is a fault of zipatch itself.\n${(error as Error).stack}\n`);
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

async function main(args: string[]): Promise<number> {
  const signal = signalOnInterrupt();
  const display = await ProgressDisplay.open();
  try {
    const parsed = await parseArguments(args);
    if ("text" in parsed) return writeOut(`${parsed.text}\n`).then(() => EXIT.done);
    const run = await parsed.command.load();
    const {
      ok = true,
      json,
      lines,
    } = await run(parsed.operands, parsed.flags, {
      signal,
      onProgress: (progress) => display.update(progress),
      onWarning: (message) => display.warn(message),
    });
    display.close();
    process.exitCode = ok ? EXIT.done : EXIT.damage;
    await (parsed.flags.json ? printJson({ ok, ...json }) : printLines(lines));
    return process.exitCode;
  } catch (error) {
    display.close();
    return reportError(error, args.includes("--json") || args.includes("--json=true"));
  }
}

// A reader such as `head` may leave early, which is no fault.
process.stdout.on("error", (error) => {
  if (systemCode(error) !== "EPIPE") process.stderr.write(`error: Cannot write the output: ${error.message} [Io]\n`);
  process.exit(systemCode(error) === "EPIPE" ? process.exitCode : EXIT.environment);
});
process.stderr.on("error", () => {});

compileLess();
const exitCode = await main(process.argv.slice(2));
// A connection that is still being opened must not keep a finished command alive.
process.stderr.write("", () => process.exit(exitCode));
