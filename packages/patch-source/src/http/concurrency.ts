import { requireInteger } from "@zipatch/common";

const USUAL_CONNECTIONS = 4;
const MOST_CONNECTIONS = 8;
/** A server that answers sooner is not distant, however small the requests are. */
const LEAST_DISTANT_MILLISECONDS = 20;
/** Where requests spend more of their time than this on the round trip, the link has room for another. */
const MOST_WAITING_SHARE = 1 / 3;

/** How many requests may be under way: the caller's number, or else as many as it takes to fill a distant link. */
export class Concurrency {
  connections: number;
  #mayGrow: boolean;
  readonly #atFirst: number;
  #roundTrip = Number.POSITIVE_INFINITY;

  constructor(fixed: number | undefined) {
    if (fixed !== undefined) requireInteger("connections", fixed, 1, 64);
    this.#atFirst = fixed ?? USUAL_CONNECTIONS;
    this.connections = this.#atFirst;
    this.#mayGrow = fixed === undefined;
  }

  /** Takes the time from a request to its answer's headers. The least counts, as the others include queues. */
  noteAnswer(milliseconds: number): void {
    this.#roundTrip = Math.min(this.#roundTrip, milliseconds);
  }

  /** Takes the whole time of a request that ended while all connections were in use. */
  noteRequest(milliseconds: number): void {
    const isDistant = Number.isFinite(this.#roundTrip) && this.#roundTrip >= LEAST_DISTANT_MILLISECONDS;
    const hasRoom = isDistant && this.#roundTrip > MOST_WAITING_SHARE * milliseconds;
    if (this.#mayGrow && hasRoom) this.connections = Math.min(MOST_CONNECTIONS, this.connections + 1);
  }

  /** A failure after growing may be the server's limit on connections. */
  noteFailure(): void {
    if (this.connections === this.#atFirst) return;
    this.connections = this.#atFirst;
    this.#mayGrow = false;
  }
}
