import type { Dispatcher } from "undici";
import type { FetchResponse } from "../http/options.ts";

type Read = { done?: boolean; value?: Uint8Array };

/** The connection is paused while more than this waits to be read. */
const MOST_WAITING_BYTES = 2 ** 19;

/** Takes one answer from undici's dispatcher. Its streams would join pieces, and so copy every byte once more. */
export class DispatchedResponse implements Dispatcher.DispatchHandler {
  /** Settles once the headers are there. */
  readonly response: Promise<FetchResponse>;
  #answer!: { resolve(response: FetchResponse): void; reject(error: unknown): void };
  #controller: Dispatcher.DispatchController | undefined;
  readonly #pieces: Uint8Array[] = [];
  #waitingBytes = 0;
  #reader: { resolve(read: Read): void; reject(error: unknown): void } | undefined;
  #ending: { error?: Error } | undefined;

  constructor(signal: AbortSignal) {
    this.response = new Promise((resolve, reject) => {
      this.#answer = { resolve, reject };
    });
    signal.addEventListener("abort", () => this.#cancel(), { once: true });
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#ending?.error) controller.abort(this.#ending.error);
  }

  onResponseStart(_: unknown, status: number, headers: Record<string, string | string[] | undefined>): void {
    if (status < 200) return;
    const reader = { read: () => this.#read(), cancel: async () => this.#cancel() };
    this.#answer.resolve({
      status,
      headers: { get: (name) => headers[name]?.toString() ?? null },
      body: { getReader: () => reader },
    });
  }

  onResponseData(controller: Dispatcher.DispatchController, piece: Uint8Array): void {
    // A plain view, because cutting a Node Buffer is several times slower.
    const value = new Uint8Array(piece.buffer, piece.byteOffset, piece.length);
    const reader = this.#reader;
    this.#reader = undefined;
    if (reader) {
      reader.resolve({ value });
      return;
    }
    this.#pieces.push(value);
    this.#waitingBytes += value.length;
    if (this.#waitingBytes > MOST_WAITING_BYTES) controller.pause();
  }

  onResponseEnd(): void {
    this.#ending ??= {};
    this.#reader?.resolve({ done: true });
  }

  onResponseError(_: unknown, error: Error): void {
    this.#ending ??= { error };
    this.#answer.reject(error);
    this.#reader?.reject(error);
  }

  /** What arrived before a failure is given first. */
  #read(): Promise<Read> {
    const value = this.#pieces.shift();
    if (value) {
      this.#waitingBytes -= value.length;
      if (this.#waitingBytes === 0 && this.#controller?.paused) this.#controller.resume();
      return Promise.resolve({ value });
    }
    if (this.#ending) return this.#ending.error ? Promise.reject(this.#ending.error) : Promise.resolve({ done: true });
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
    });
  }

  #cancel(): void {
    if (this.#ending) return;
    const error = new Error("the request was dropped");
    this.onResponseError(undefined, error);
    this.#controller?.abort(error);
  }
}
