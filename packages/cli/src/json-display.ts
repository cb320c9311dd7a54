import type { LogEvent, Progress } from "@zipatch/format";
import type { Display } from "./command.ts";
import { toJson } from "./terminal.ts";

/** The last event is never held back, so this interval gives at most ten events a second. */
const MILLISECONDS_BETWEEN_EVENTS = 125;

/** These say nothing that a launcher would show. */
const ONLY_FOR_THE_LOG = ["start", "decision", "request", "error"];

const printEvent = (event: object): void => void process.stderr.write(`${toJson(event)}\n`);

/** Standard error as one JSON object a line, for a launcher that draws its own bar. */
export class JsonDisplay implements Display {
  #unprinted: Progress | undefined;
  #timer: NodeJS.Timeout | undefined;

  update(progress: Progress): void {
    this.#unprinted = progress;
    if (!this.#timer) this.#printNewest();
  }

  warn(message: string): void {
    printEvent({ type: "warning", message });
  }

  log(event: LogEvent): void {
    if (!ONLY_FOR_THE_LOG.includes(event.event)) printEvent({ type: "log", ...event });
  }

  fail(code: string, message: string): void {
    printEvent({ type: "error", code, message });
  }

  close(): void {
    this.#printNewest();
    clearTimeout(this.#timer);
  }

  #printNewest(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!this.#unprinted) return;
    printEvent({ type: "progress", ...this.#unprinted });
    this.#unprinted = undefined;
    this.#timer = setTimeout(() => this.#printNewest(), MILLISECONDS_BETWEEN_EVENTS);
  }
}
