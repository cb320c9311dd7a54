import { appendFileSync, openSync } from "node:fs";
import { ioError, type LogEvent, TOOLKIT_VERSION } from "@zipatch/common";
import type { Flags } from "./options.ts";
import { printable } from "./terminal.ts";

/** Makes `--log FILE` a record of all that the display is told. Each line is written at once, so a kill loses none. */
export class LogFile {
  readonly #descriptor: number;
  #lastActivity: unknown;

  constructor(path: string, command: string, flags: Flags) {
    try {
      this.#descriptor = openSync(path, "a");
    } catch (error) {
      throw ioError("write", path, error);
    }
    // The flags are named without their values, which may be secrets.
    const runtime = `Node ${process.versions.node} on ${process.platform} ${process.arch}`;
    this.write("command", `zipatch ${TOOLKIT_VERSION} ${command}, with ${Object.keys(flags).join(", ")}. ${runtime}.`);
  }

  /** The command writes its own error, and a wait that goes on is written once. */
  log({ event, message, activity }: LogEvent): void {
    if (event !== "error" && !(event === "activity" && activity === this.#lastActivity)) this.write(event, message);
    this.#lastActivity = activity;
  }

  write(event: string, message: string): void {
    try {
      appendFileSync(
        this.#descriptor,
        `${new Date().toISOString()} ${event.padEnd(8)} ${printable(withoutSecrets(message))}\n`,
      );
    } catch {
      // A log that fills its disk must not stop an update.
    }
  }
}

/** Messages are written without these, and this is a second guard for a file that is sent to strangers. */
const withoutSecrets = (text: string): string =>
  text.replace(/(:\/\/)[^\s/]*@/g, "$1").replace(/(:\/\/[^\s?]*)\?\S*/g, "$1");
