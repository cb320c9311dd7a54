import { sourceTooShort } from "@zipatch/format/internal";
import { PartParser } from "./byteranges.ts";
import type { HttpClient } from "./client.ts";
import type { Exchange } from "./exchange.ts";
import { HttpFailure, loginPageFailure, printable } from "./failures.ts";
import { fillGaps, type Gap, mergeGaps, type RequestShape } from "./gaps.ts";
import type { Host } from "./host.ts";
import { boundaryOf, isWebPage, isWholeFile, type RemoteFile } from "./remote-file.ts";

/** A file, its host, and the means to ask for it. */
export interface Remote {
  client: HttpClient;
  host: Host;
  file: RemoteFile;
}

const REFUSALS = [400, 403, 416, 431, 501];
/** A host that fails this often, and has never served several ranges, may be failing because of them. */
const TRIES_BEFORE_SINGLE = 4;
/** Reading an answer to its end keeps the connection, which is worth this much. */
const DRAIN_BYTES = 2 ** 16;

export function gapPastEnd({ url }: RemoteFile, { read }: Gap): Error {
  return sourceTooShort(printable(url), read.offset, read.into.length);
}

/** Asks for some gaps of one file until an answer fills part of them, or the host steps down. */
export class RangeRequest {
  readonly #remote: Remote;
  readonly #gaps: Gap[];
  readonly #shape: RequestShape;
  readonly #mode: Host["ranges"];
  #hasDoubted = false;

  /** What `gaps` holds afterwards is still missing. */
  constructor(remote: Remote, gaps: Gap[], shape: RequestShape) {
    this.#remote = remote;
    this.#gaps = gaps;
    this.#shape = shape;
    this.#mode = remote.host.ranges;
  }

  /** Whether the answer will show something new of the host, and so may be the whole file. */
  get isProbe(): boolean {
    return !this.#remote.host.hasServed(this.#ranges().length);
  }

  /** Calls `onServed` when an answer turns out to have ranges. Gives the open answer if the host has none. */
  run(signal: AbortSignal | undefined, onServed: () => void): Promise<Exchange | undefined> {
    const { client, host, file } = this.#remote;
    return client.persist(file.url, signal, async (tries) => {
      const wanted = this.#ranges();
      if (host.ranges !== this.#mode || wanted.length === 0) return undefined;
      const isSuspect = wanted.length > 1 && !host.hasServed(2) && tries > TRIES_BEFORE_SINGLE;
      const ranges = isSuspect ? wanted.slice(0, 1) : wanted;
      const exchange = await client.open(
        file,
        `bytes=${ranges.map(([start, end]) => `${start}-${end - 1}`).join(",")}`,
        signal,
      );
      try {
        const verdict = this.#judge(exchange, ranges.length);
        if (verdict === "none") return exchange;
        if (verdict === "served") {
          host.noteServed(ranges.length);
          onServed();
          await this.#readParts(exchange);
        }
        if (verdict === "single" || isSuspect) host.stepDown("single");
      } catch (error) {
        exchange.close();
        throw error;
      }
      exchange.close();
      return undefined;
    });
  }

  #ranges(): [start: number, end: number][] {
    return mergeGaps(this.#gaps, 0, this.#shape).ranges;
  }

  /** Whether the ranges were served, or else what the host must step down to. Throws for a failure. */
  #judge(exchange: Exchange, rangeCount: number): "served" | "single" | "none" {
    const [{ host, file }, { status }] = [this.#remote, exchange];
    if (status === 403 && exchange.wasRedirected) this.#doubt(status);
    if (rangeCount > 1 && REFUSALS.includes(status)) return "single";
    if (status === 416 && !file.lengthWasGiven) throw gapPastEnd(file, this.#gaps[0]);
    file.accept(exchange);
    if (!isWholeFile(exchange)) return "served";
    if (isWebPage(exchange) && exchange.header("content-length") === undefined) {
      throw loginPageFailure();
    }
    if (rangeCount > 1) return "single";
    if (host.hasServed(1)) this.#doubt(status);
    return "none";
  }

  /** An answer that may be a passing fault is believed only the second time. */
  #doubt(status: number): void {
    if (this.#hasDoubted) return;
    this.#hasDoubted = true;
    throw new HttpFailure(`the server answers ${status}`, { status, passing: true });
  }

  async #readParts(exchange: Exchange): Promise<void> {
    const [{ client, file }, gaps] = [this.#remote, this.#gaps];
    const parser = new PartParser(boundaryOf(exchange), exchange.header("content-range"), (header) =>
      file.rangeOf(header),
    );
    let [wasUseful, unwantedBytes] = [false, 0];
    for (let piece = await exchange.next(); piece; piece = await exchange.next()) {
      unwantedBytes += piece.length;
      parser.push(piece, (position, bytes) => {
        if (!fillGaps(gaps, position, bytes)) return;
        [wasUseful, unwantedBytes] = [true, 0];
        client.noteProgress();
      });
      // A server that merges parts may send nearly the whole file between two wanted bytes, but no more.
      if (unwantedBytes > DRAIN_BYTES + (gaps.length === 0 || parser.done ? 0 : (file.length ?? 2 ** 32))) break;
    }
    if (!wasUseful) throw new HttpFailure("its answer has none of the bytes asked for", { status: 206, passing: true });
  }
}
