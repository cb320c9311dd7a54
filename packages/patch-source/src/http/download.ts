import { concat, type Run, startsWith } from "@zipatch/common";
import { PATCH_MAGIC } from "@zipatch/format/internal";
import type { HttpClient } from "./client.ts";
import { rangeHeader } from "./client.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, wrongContentFailure } from "./failures.ts";
import { isWebPage, isWholeFile, mayRefuseRanges, type RemoteFile } from "./remote-file.ts";

/** Reads a file front to back in one answer, and goes on from the same byte if that breaks. */
export class Download {
  /** The offset of the next byte that `next` gives. */
  position = 0;
  firstBytes: number | undefined;
  /** The ETags of all its responses. With more than one, the bytes may come from two versions of the file. */
  readonly etags = new Set<string | undefined>();
  readonly #client: HttpClient;
  readonly #file: RemoteFile;
  readonly #run: Run;
  readonly #mustBePatch: boolean;
  #exchange: Exchange | undefined;
  /** The offset of the answer's next byte, which lags behind where a server starts over. */
  #answerAt = 0;
  /** Where a 206 ends. */
  #answerEnd: number | undefined;
  /** Whether the answer may be a login page, which only its first bytes can tell. */
  #mayBeLoginPage = false;

  constructor(client: HttpClient, file: RemoteFile, run: Run, mustBePatch: boolean) {
    this.#client = client;
    this.#file = file;
    this.#run = run;
    this.#mustBePatch = mustBePatch;
  }

  get isOpen(): boolean {
    return this.#exchange !== undefined;
  }

  /** Reads on from an answer that the file has accepted. */
  adopt(exchange: Exchange): this {
    this.#exchange = exchange;
    this.etags.add(exchange.header("etag")?.replace(/^W\//, ""));
    const range = isWholeFile(exchange) ? undefined : this.#file.rangeOf(exchange.header("content-range"));
    const isProven =
      this.#file.lengthWasGiven && exchange.header("content-length") !== undefined && !isWebPage(exchange);
    this.#mayBeLoginPage = this.#mustBePatch && !range && !isProven;
    this.#answerAt = range?.start ?? 0;
    this.#answerEnd = range?.end;
    if (this.#answerAt <= this.position) return this;
    throw new HttpFailure("it sends other bytes than those asked for", { status: 206, retryable: true });
  }

  /** The next piece, or `undefined` at the end of the file. */
  next(): Promise<Uint8Array | undefined> {
    return this.#client.withRetries(this.#file.url, this.#run, async (tries) => {
      try {
        return await this.#read(tries);
      } catch (error) {
        this.close();
        // An answer that brought nothing proves nothing about the file's length.
        if (this.position === 0 && !this.#file.lengthWasGiven && !this.#mustBePatch) this.#file.length = undefined;
        throw error;
      }
    });
  }

  close(): void {
    this.#exchange?.close();
    this.#exchange = undefined;
  }

  async #read(tries: number): Promise<Uint8Array | undefined> {
    for (let asked = false; ; ) {
      if (!this.#exchange) {
        if (this.position > 0 && this.position === this.#file.length) return undefined;
        if (asked) throw new HttpFailure("its answer ends early", { retryable: true });
        asked = true;
        this.#exchange = await this.#ask(tries);
        // A version server answers 204 when it has no patches to list.
        if (this.#exchange.status === 204 && this.position === 0 && !this.#mustBePatch) return undefined;
        this.#file.accept(this.#exchange);
        this.adopt(this.#exchange);
      }
      const piece = await this.#nextChecked(this.#exchange);
      if (!piece) {
        this.close();
        if (this.#answerEnd === undefined && this.#answerAt === (this.#file.length ?? this.position)) return undefined;
        continue;
      }
      const fresh = piece.subarray(this.position - this.#answerAt);
      this.#answerAt += piece.length;
      if (this.#answerAt > (this.#answerEnd ?? this.#file.length ?? this.#answerAt)) {
        throw new HttpFailure("the server sends another, longer file", { status: 200 });
      }
      if (fresh.length === 0) continue;
      this.position += fresh.length;
      this.#client.noteProgress();
      return fresh;
    }
  }

  /** Asks from the next byte on, or for the whole file where the server fails that. */
  async #ask(tries: number): Promise<Exchange> {
    const range = this.#nextRange();
    const exchange = await this.#client.open(this.#file, rangeHeader(range), this.#run);
    const isLastChance = exchange.status >= 500 && tries === this.#client.maxTries;
    if (range === undefined || !(mayRefuseRanges(exchange.status) || isLastChance)) return exchange;
    exchange.close();
    const whole = await this.#client.open(this.#file, {}, this.#run);
    this.#file.refusesRanges = whole.status < 400;
    return whole;
  }

  #nextRange(): string | undefined {
    if (this.#file.refusesRanges) return undefined;
    if (this.position > 0) return `bytes=${this.position}-`;
    return this.firstBytes === undefined ? undefined : `bytes=0-${this.firstBytes - 1}`;
  }

  async #nextChecked(exchange: Exchange): Promise<Uint8Array | undefined> {
    if (!this.#mayBeLoginPage) return exchange.next();
    this.#mayBeLoginPage = false;
    let head = new Uint8Array(0);
    while (head.length < PATCH_MAGIC.length) {
      const piece = await exchange.next();
      if (!piece) break;
      head = concat([head, piece]);
    }
    if (startsWith(head, PATCH_MAGIC)) return head;
    throw wrongContentFailure(isWebPage(exchange) ? "a web page" : "something that is no patch");
  }
}
