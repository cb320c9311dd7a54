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
const SPEED_WINDOW = 10_000;

const clock = (seconds: number): string => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

/** Progress and warnings on standard error: a bar on a terminal, and a few plain lines elsewhere. */
export class TextDisplay implements Display {
  readonly #bar: SingleBar | undefined;
  #label: string | undefined;
  #samples: { time: number; bytes: number }[] = [];
  #quietUntil = 0;
  #lastTenth = -1;

  private constructor(bar: SingleBar | undefined) {
    this.#bar = bar;
  }

  static async open(): Promise<TextDisplay> {
    if (!process.stderr.isTTY) return new TextDisplay(undefined);
    const { SingleBar } = (await import("cli-progress")).default;
    const look = { format: "{label} [{bar}] {figures}", barsize: 20, clearOnComplete: true, linewrap: true };
    return new TextDisplay(new SingleBar({ ...look, stream: process.stderr }));
  }

  update(progress: Progress & { repository?: string }): void {
    const { phase, bytesDone, bytesTotal, repository } = progress;
    const label = repository === undefined ? LABELS[phase] : `${LABELS[phase]} ${printable(repository)}`;
    const now = performance.now();
    if (label !== this.#label) {
      this.#label = label;
      this.#samples = [{ time: now, bytes: bytesDone }];
      this.#lastTenth = -1;
      this.#quietUntil ||= now + (this.#bar ? FIRST_BAR_AFTER : FIRST_LINE_AFTER);
    }
    if (now < this.#quietUntil) return;
    const share = bytesTotal ? bytesDone / bytesTotal : 0;
    if (this.#bar) {
      const payload = { label, figures: this.#figures(progress, now) };
      if (this.#bar.isActive) this.#bar.update(share, payload);
      else this.#bar.start(1, share, payload);
      this.#quietUntil = now + 100;
    } else if (Math.floor(10 * share) > this.#lastTenth || !bytesTotal) {
      process.stderr.write(`${label} ${this.#figures(progress, now)}\n`);
      this.#lastTenth = Math.floor(10 * share);
      this.#quietUntil = now + (bytesTotal ? FIRST_LINE_AFTER : 30_000);
    }
  }

  warn(message: string): void {
    this.close();
    process.stderr.write(`warning: ${printable(message)}\n`);
  }

  log({ event, message }: LogEvent): void {
    if (event === "newInstall" || event === "pruned") process.stderr.write(`${printable(message)}\n`);
  }

  fail(code: string, message: string): void {
    // A fault of our own comes with its stack, whose lines are kept.
    const text = code === "Internal" ? message.split("\n").map(printable).join("\n") : printable(message);
    process.stderr.write(`error: ${text}${code === "Usage" || code === "Internal" ? "" : ` [${code}]`}\n`);
  }

  close(): void {
    this.#bar?.stop();
  }

  #figures({ bytesDone, bytesTotal }: Progress, now: number): string {
    while (this.#samples.length > 1 && now - this.#samples[1].time > SPEED_WINDOW) this.#samples.shift();
    const [oldest] = this.#samples;
    this.#samples.push({ time: now, bytes: bytesDone });
    const speed = now > oldest.time ? Math.round((1000 * (bytesDone - oldest.bytes)) / (now - oldest.time)) : 0;
    const left = bytesTotal && speed > 0 ? `, ${clock(Math.ceil((bytesTotal - bytesDone) / speed))} left` : "";
    return `${size(bytesDone)}${bytesTotal ? ` of ${size(bytesTotal)}` : ""}, ${size(speed)}/s${left}`;
  }
}
