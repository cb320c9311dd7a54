import { sumOf } from "@zipatch/common";
import type { Batch, Job } from "./batches.ts";
import { Ring } from "./ring.ts";

export interface WindowSettings {
  /** Whether a batch's input is for worker threads, and so must lie in memory that they share. */
  isShared: boolean;
  /** Whether decoded bytes are kept until their batch leaves the window, and so count against it. */
  holdsOutput: boolean;
}

/** Fetched and not yet finished. It leaves room below 32 MiB for the gaps that an HTTP source bridges. */
const WINDOW_BYTES = 30 * 2 ** 20;
/** The window is topped up in large steps, so that a source sees many ranges at once. */
const REFILL_BYTES = 8 * 2 ** 20;
/** A job costs memory even if it fetches nothing. */
const LEAST_JOB_BYTES = 6144;

/** Bounds the batches that are under way, and lends them the memory for their input. They leave oldest first. */
export class Window {
  readonly #ring: Ring | undefined;
  readonly #holdsOutput: boolean;
  readonly #costs: number[] = [];
  #free = WINDOW_BYTES;

  constructor({ isShared, holdsOutput }: WindowSettings) {
    this.#ring = isShared ? new Ring(WINDOW_BYTES) : undefined;
    this.#holdsOutput = holdsOutput;
  }

  get wantsMore(): boolean {
    return this.#free >= REFILL_BYTES;
  }

  /** Gives `roomBytes` of memory, or `undefined` while the batch does not fit. */
  enter({ jobs, layout }: Batch<Job>, roomBytes: number): Uint8Array | undefined {
    const outputBytes = this.#holdsOutput ? sumOf(jobs, ({ region }) => region.length) : 0;
    const cost = Math.max(layout.inputBytes + outputBytes, jobs.length * LEAST_JOB_BYTES);
    if (cost > this.#free) return undefined;
    const room = this.#ring ? this.#ring.take(roomBytes) : new Uint8Array(roomBytes);
    if (!room) return undefined;
    this.#costs.push(cost);
    this.#free -= cost;
    return room;
  }

  releaseOldest(): void {
    this.#ring?.releaseOldest();
    this.#free += this.#costs.shift() ?? 0;
  }
}
