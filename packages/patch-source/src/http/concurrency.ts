import { requireInteger } from "@zipatch/common";

const DEFAULT_CONNECTIONS = 4;
const MAX_CONNECTIONS = 8;
/**
 * At first, all connections together carry half of an applier's window. The other half is then ready to be asked for.
 */
const BYTES_UNDER_WAY = 16 * 2 ** 20;
const DEFAULT_REQUEST_BYTES = 4 * 2 ** 20;
/** On a distant link, requests to small patches take up connections too, so those to a large patch must carry more. */
const DISTANT_REQUEST_BYTES = 10 * 2 ** 20;
/** A server that answers sooner is not distant, however small the requests are. */
const MIN_DISTANT_MILLISECONDS = 20;
/** If the round trip takes more than this share of a request's time, the link has room for another request. */
const MAX_WAITING_SHARE = 1 / 3;

/** How many requests may be under way, and how large. Unless the caller fixed it, they grow to fill a distant link. */
export class Concurrency {
  connections: number;
  requestBytes: number;
  #mayGrow: boolean;
  readonly #atFirst: number;
  #roundTrip = Number.POSITIVE_INFINITY;

  constructor(fixed: number | undefined) {
    if (fixed !== undefined) requireInteger("connections", fixed, 1, 64);
    this.#atFirst = fixed ?? DEFAULT_CONNECTIONS;
    this.connections = this.#atFirst;
    this.requestBytes = Math.min(DEFAULT_REQUEST_BYTES, Math.ceil(BYTES_UNDER_WAY / this.connections));
    this.#mayGrow = fixed === undefined;
  }

  /**
   * Notes the time from a request to its response's headers. The shortest is the round trip, as the others include
   * queues.
   */
  noteAnswer(milliseconds: number): void {
    this.#roundTrip = Math.min(this.#roundTrip, milliseconds);
  }

  /** Takes the whole time and the size of a request that ended while all connections were in use. */
  noteRequest(milliseconds: number, bytes: number): void {
    const isDistant = Number.isFinite(this.#roundTrip) && this.#roundTrip >= MIN_DISTANT_MILLISECONDS;
    const hasRoom = isDistant && this.#roundTrip > MAX_WAITING_SHARE * milliseconds;
    if (!this.#mayGrow || !hasRoom) return;
    // A small request is quick on a slow link too.
    const isLinkFast = bytes >= DEFAULT_REQUEST_BYTES / 2;
    if (this.connections < MAX_CONNECTIONS) this.connections++;
    else if (isLinkFast) this.requestBytes = DISTANT_REQUEST_BYTES;
  }

  /** A failure after growing may be the server's limit on connections. */
  noteFailure(): void {
    if (this.connections === this.#atFirst) return;
    this.connections = this.#atFirst;
    this.requestBytes = DEFAULT_REQUEST_BYTES;
    this.#mayGrow = false;
  }
}
