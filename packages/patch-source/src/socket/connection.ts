// One HTTP/1.1 connection. It reads into a single reused buffer, which is why this client takes less processor time
// than Node's. So a piece of a body is valid only while its callback runs.

import type { Socket } from "node:net";
import type { FetchResponse } from "../http/options.ts";
import { type DialMemory, dial, type Route } from "./dial.ts";
import { ResponseBody } from "./response-body.ts";
import { ResponseParser } from "./response-parser.ts";

/** An idle connection is closed after this long, because a router may drop one without telling either side. */
const MAX_IDLE_MILLISECONDS = 4000;

interface PendingResponse {
  parser: ResponseParser;
  body: ResponseBody;
  hasBegun: boolean;
  reject(error: unknown): void;
}

/** A connection that was kept alive turned out to be closed, so the request may go out again at once. */
export class StaleConnection extends Error {}

/** One socket, which carries one request after another. */
export class Connection {
  #socket!: Socket;
  #answer: PendingResponse | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #isPaused = false;
  #isClosed = false;

  static async open(route: Route, memory: DialMemory, signal: AbortSignal): Promise<Connection> {
    const connection = new Connection();
    const socket = await dial(route, memory, signal, (piece) => {
      connection.#receive(piece);
      return connection.#answer !== undefined;
    });
    connection.#socket = socket;
    socket.on("error", (error) => connection.close(error));
    socket.on("end", () => connection.#receiveEnd());
    socket.on("close", () => connection.#receiveEnd());
    return connection;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get isIdle(): boolean {
    return !this.#isClosed && this.#answer === undefined && this.#idleTimer !== undefined;
  }

  /** Sends a request's text, and resolves once the answer's headers are there. */
  send(request: string, signal: AbortSignal): Promise<FetchResponse> {
    clearTimeout(this.#idleTimer);
    this.#socket.ref();
    return new Promise((resolve, reject) => {
      const drop = (): void => this.close(new Error("the request was dropped"));
      const body = new ResponseBody({ pause: () => this.#setPaused(true), resume: () => this.#setPaused(false), drop });
      const parser = new ResponseParser({
        onBody: (piece) => body.push(piece),
        onHead: ({ status, headers }) => {
          resolve({ status, headers: { get: (name) => headers.get(name) ?? null }, body: { getReader: () => body } });
        },
      });
      this.#answer = { parser, body, hasBegun: false, reject };
      signal.addEventListener("abort", () => void body.cancel(), { once: true });
      if (signal.aborted) drop();
      else this.#socket.write(request, "latin1");
    });
  }

  #receive(piece: Uint8Array): void {
    const answer = this.#answer;
    if (!answer) {
      // These bytes answer no request. A server may send a 408 before it closes an idle connection.
      if (this.#socket) this.close(undefined);
      return;
    }
    answer.hasBegun = true;
    try {
      answer.parser.push(piece);
      if (answer.parser.isComplete) this.#finish(answer);
    } catch (error) {
      this.close(error);
    }
  }

  #finish({ parser, body }: PendingResponse): void {
    this.#answer = undefined;
    body.end();
    if (!parser.isReusable) {
      this.close(undefined);
      return;
    }
    this.#setPaused(false);
    this.#socket.unref();
    this.#idleTimer = setTimeout(() => this.close(undefined), MAX_IDLE_MILLISECONDS).unref();
  }

  #receiveEnd(): void {
    if (this.#answer?.parser.endsAtClose) this.#finish(this.#answer);
    else this.close(new Error("the other side closed"));
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  close(error: unknown): void {
    const answer = this.#answer;
    const wasKeptAlive = this.#idleTimer !== undefined;
    this.#answer = undefined;
    this.#isClosed = true;
    clearTimeout(this.#idleTimer);
    this.#socket.destroy();
    answer?.reject(wasKeptAlive && !answer.hasBegun ? new StaleConnection() : error);
    answer?.body.end(error);
  }
}
