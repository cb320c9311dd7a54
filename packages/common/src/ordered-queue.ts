// Every pipeline here starts work in order, lets it run side by side, and takes the results in order. This queue
// bounds how much is under way, and lends each piece of work the memory for its input.
//
// Memory is lent again only after its work has succeeded. Work that failed or was given up may still be writing to it.
import { RingBuffer, SharedBuffers } from "./ring-buffer.ts";
import type { Run } from "./run.ts";

interface QueueSettings {
  /** The most that the costs of all work under way may add up to. */
  capacity: number;
  /** The size of the shared memory that is lent, for work on threads. Without it, each gets memory of its own. */
  sharedBytes?: number;
  /** While this says so, `results` leaves free room unused, and then starts much at once. */
  holdsBack?(): boolean;
}

export interface QueuedWork<T> {
  /** Its share of the capacity, 1 by default. */
  cost?: number;
  /** How much memory `start` gets. */
  bytes?: number;
  start(memory: Uint8Array): Promise<T>;
}

export class OrderedQueue<T> {
  readonly #entries: { cost: number; result: Promise<T>; hasSucceeded: boolean }[] = [];
  readonly #run: Run;
  readonly #ring: RingBuffer | undefined;
  readonly #holdsBack: () => boolean;
  #free: number;

  constructor(run: Run, { capacity, sharedBytes, holdsBack = () => false }: QueueSettings) {
    this.#run = run;
    this.#ring = sharedBytes === undefined ? undefined : new RingBuffer(run.own(SharedBuffers).take(sharedBytes));
    this.#holdsBack = holdsBack;
    this.#free = capacity;
  }

  /** Waits for room and starts the work. Throws the failure of older work. Returns `false` if it can never fit. */
  async add(work: QueuedWork<T>): Promise<boolean> {
    // Memory that is lent again at once is still in the processor's cache.
    while (this.#entries[0]?.hasSucceeded) this.#dropOldest();
    while (!this.#tryStart(work)) {
      if (this.#entries.length === 0) return false;
      await this.#entries[0].result;
      this.#dropOldest();
    }
    return true;
  }

  /** Waits for all work that was added, and throws the oldest failure. */
  async drain(): Promise<void> {
    for (; this.#entries.length > 0; this.#dropOldest()) await this.#entries[0].result;
  }

  /** Starts work ahead as far as there is room, and yields the results. The memory of each is valid until the next. */
  async *results(works: Iterator<QueuedWork<T>, void>): AsyncGenerator<T> {
    for (let next = works.next(); !next.done || this.#entries.length > 0; this.#dropOldest()) {
      const mayStart = this.#entries.length === 0 || !this.#holdsBack();
      if (mayStart) while (!next.done && this.#tryStart(next.value)) next = works.next();
      yield await this.#entries[0].result;
      await this.#run.yieldIfDue();
    }
  }

  /** Waits until nothing is running. The caller stops the work first, if it should not go on to its end. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#entries.map(({ result }) => result));
    const isUnused = this.#entries.splice(0).every(({ hasSucceeded }) => hasSucceeded);
    if (this.#ring && isUnused) this.#run.own(SharedBuffers).spare.add(this.#ring.bytes);
  }

  #tryStart({ cost = 1, bytes = 0, start }: QueuedWork<T>): boolean {
    const memory = cost > this.#free ? undefined : this.#ring ? this.#ring.take(bytes) : new Uint8Array(bytes);
    if (!memory) return false;
    const entry = { cost, result: start(memory), hasSucceeded: false };
    // A failure is thrown when its turn comes, unless the queue is closed first.
    entry.result.then(() => Object.assign(entry, { hasSucceeded: true })).catch(() => {});
    this.#entries.push(entry);
    this.#free -= cost;
    return true;
  }

  #dropOldest(): void {
    this.#free += this.#entries.shift()?.cost ?? 0;
    this.#ring?.releaseOldest();
  }
}
