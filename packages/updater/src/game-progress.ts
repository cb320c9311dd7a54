import { type Progress, sumOf } from "@zipatch/common";
import type { Effort } from "@zipatch/index-applier/internal";
import type { GameOptions } from "./options.ts";

/** Joins the progress of several repositories' runs into one count, which never goes back. */
export class GameProgressMeter {
  readonly #onProgress: GameOptions["onProgress"];
  readonly #bytesTotal: number | undefined;
  #bytesBefore = 0;
  #bytesDone = 0;

  /** `efforts` are those of all runs, where they are known ahead. */
  constructor({ onProgress }: GameOptions, efforts: readonly Effort[] | undefined) {
    this.#onProgress = onProgress;
    this.#bytesTotal = efforts && sumOf(efforts, ({ bytesToScan, bytesToWrite }) => bytesToScan + bytesToWrite);
  }

  /** The listener for the next run. What a scan finds to be needless counts as done. */
  next(repository: string, { bytesToScan, bytesToWrite }: Effort): (progress: Progress) => void {
    const start = this.#bytesBefore;
    const end = start + bytesToScan + bytesToWrite;
    this.#bytesBefore = end;
    return ({ phase, bytesDone, bytesTotal = bytesToWrite }) => {
      const left = bytesTotal - bytesDone;
      const reached = phase === "verify" ? start + bytesToScan - left : end - left;
      this.#report(repository, phase, reached);
    };
  }

  /** Reports the end, which a last run with nothing to write does not. */
  finish(repository: string, phase: Progress["phase"]): void {
    this.#report(repository, phase, this.#bytesBefore);
  }

  #report(repository: string, phase: Progress["phase"], reached: number): void {
    this.#bytesDone = Math.max(this.#bytesDone, reached);
    this.#onProgress?.({ repository, phase, bytesDone: this.#bytesDone, bytesTotal: this.#bytesTotal });
  }
}
