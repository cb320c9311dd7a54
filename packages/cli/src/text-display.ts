import type { LogEvent, Progress } from "@zipatch/format";
import type { SingleBar } from "cli-progress";
import type { Display } from "./command.ts";
import { printable, size } from "./terminal.ts";

const LABELS: Record<Progress["phase"], string> = {
  read: "Reading",
  hash: "Hashing",
  apply: "Applying",
  verify: "Verifying",
  create: "Creating",
};

/** Nothing is shown for the first milliseconds, so that quick commands print no progress. */
const FIRST_BAR_AFTER = 300;
const FIRST_LINE_AFTER = 2000;

/** A wait is worth a line of its own this often, where there is no bar. */
const BETWEEN_WAIT_LINES = 5000;

const WAITS = ["connecting", "waiting", "retrying", "syncing"];

function clock(seconds: number): string {
  const two = (number: number): string => String(Math.floor(number) % 60).padStart(2, "0");
  return seconds < 3600
    ? `${Math.floor(seconds / 60)}:${two(seconds)}`
    : `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

/** The download is what a player waits for, so its figures are shown while there is one. */
function figuresOf({ bytesDone, bytesTotal, download, secondsLeft, detail }: Progress): string {
  const isDownloading = download !== undefined && download.bytesDone < download.bytesTotal;
  const amount = isDownloading ? download : { bytesDone, bytesTotal };
  const done = `${size(amount.bytesDone)}${amount.bytesTotal ? ` of ${size(amount.bytesTotal)}` : ""}`;
  const speed = isDownloading && download.bytesPerSecond > 0 && `${size(download.bytesPerSecond)}/s`;
  const left = secondsLeft !== undefined && `${clock(secondsLeft)} left`;
  const parts = detail === undefined ? [done, speed, left] : [amount.bytesTotal && done, printable(detail)];
  return parts.filter(Boolean).join(", ");
}

function labelOf({ phase, activity, download, repository }: Progress & { repository?: string }): string {
  const isDownloading = phase === "apply" && download !== undefined && download.bytesDone < download.bytesTotal;
  const label = activity === "checking" ? "Checking" : isDownloading ? "Downloading" : LABELS[phase];
  return repository === undefined ? label : `${label} ${printable(repository)}`;
}

/** Progress and warnings on standard error: a bar on a terminal, and a few plain lines elsewhere. */
export class TextDisplay implements Display {
  readonly #bar: SingleBar | undefined;
  #quietUntil: number;
  #lastLine = { label: "", tenth: -1, time: Number.NEGATIVE_INFINITY };

  private constructor(bar: SingleBar | undefined) {
    this.#bar = bar;
    this.#quietUntil = performance.now() + (bar ? FIRST_BAR_AFTER : FIRST_LINE_AFTER);
  }

  static async open(): Promise<TextDisplay> {
    if (!process.stderr.isTTY) return new TextDisplay(undefined);
    const { SingleBar } = (await import("cli-progress")).default;
    const look = {
      format: "{label} [{bar}] {percentage}%  {figures}",
      barsize: 16,
      clearOnComplete: true,
      linewrap: true,
    };
    return new TextDisplay(new SingleBar({ ...look, stream: process.stderr }));
  }

  update(progress: Progress): void {
    if (performance.now() < this.#quietUntil) return;
    const { bytesDone, bytesTotal } = progress.overall ?? progress;
    const isWait = progress.detail !== undefined && (WAITS.includes(progress.activity ?? "") || !progress.bytesTotal);
    this.#show(labelOf(progress), bytesTotal ? bytesDone / bytesTotal : undefined, figuresOf(progress), isWait);
  }

  warn(message: string): void {
    this.close();
    process.stderr.write(`warning: ${printable(message)}\n`);
  }

  log({ event, message }: LogEvent): void {
    if (event === "activity") this.#show("Starting", undefined, printable(message), true);
    if (event !== "newInstall" && event !== "pruned") return;
    this.close();
    process.stderr.write(`${printable(message)}\n`);
  }

  fail(code: string, message: string): void {
    // A fault of our own comes with its stack, whose lines are kept.
    const text = code === "Internal" ? message.split("\n").map(printable).join("\n") : printable(message);
    process.stderr.write(`error: ${text}${code === "Usage" || code === "Internal" ? "" : ` [${code}]`}\n`);
  }

  close(): void {
    this.#bar?.stop();
  }

  #show(label: string, share: number | undefined, figures: string, isWait: boolean): void {
    const time = performance.now();
    if (time < this.#quietUntil) return;
    if (this.#bar) {
      if (this.#bar.isActive) this.#bar.update(share ?? 0, { label, figures });
      else this.#bar.start(1, share ?? 0, { label, figures });
      this.#quietUntil = time + 100;
      return;
    }
    const last = this.#lastLine;
    const tenth = Math.floor(10 * (share ?? 0));
    const isOverdue = time - last.time >= (isWait ? BETWEEN_WAIT_LINES : 30_000);
    if (!isOverdue && tenth <= last.tenth && label === last.label) return;
    process.stderr.write(`${label}${share === undefined ? "" : ` ${Math.floor(100 * share)}%`}: ${figures}\n`);
    this.#lastLine = { label, tenth, time };
    this.#quietUntil = time + FIRST_LINE_AFTER;
  }
}
