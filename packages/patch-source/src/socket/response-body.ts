import type { BodyReader } from "../http/options.ts";

/** The connection is paused while more than this waits to be read. */
const MAX_WAITING_BYTES = 2 ** 19;

interface Flow {
  pause(): void;
  resume(): void;
  drop(): void;
}

/** A body on its way from a connection to its reader. What arrived before a failure is given first. */
export class ResponseBody implements BodyReader {
  readonly #flow: Flow;
  readonly #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  #take: ((piece: Uint8Array) => boolean) | undefined;
  #wake: (() => void) | undefined;
  #ending: { error?: unknown } | undefined;

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  /** The piece is valid only during the call. */
  push(piece: Uint8Array): void {
    if (this.#take) {
      if (this.#take(piece)) return;
      this.#take = undefined;
      this.#wake?.();
      return;
    }
    this.#waiting.push(piece.slice());
    this.#waitingBytes += piece.length;
    if (this.#waitingBytes > MAX_WAITING_BYTES) this.#flow.pause();
    this.#wake?.();
  }

  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#wake?.();
  }

  async read(): Promise<{ done: boolean; value?: Uint8Array }> {
    while (this.#waiting.length === 0 && !this.#ending) await this.#nextEvent();
    const value = this.#waiting.shift();
    if (!value && this.#ending?.error) throw this.#ending.error;
    this.#waitingBytes -= value?.length ?? 0;
    return { done: !value, value };
  }

  async pipeTo(take: (piece: Uint8Array) => boolean): Promise<boolean> {
    for (let piece = this.#waiting.shift(); piece; piece = this.#waiting.shift()) {
      this.#waitingBytes -= piece.length;
      if (!take(piece)) return false;
    }
    this.#take = take;
    while (this.#take !== undefined && !this.#ending) await this.#nextEvent();
    if (!this.#take) return false;
    if (this.#ending?.error) throw this.#ending.error;
    return true;
  }

  async cancel(): Promise<void> {
    // After its end, the connection may be carrying another answer.
    if (!this.#ending) this.#flow.drop();
  }

  #nextEvent(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#flow.resume();
    });
  }
}
