import { HttpFailure } from "../http/failures.ts";

export interface ResponseHead {
  status: number;
  /** By lower-case name. */
  headers: Map<string, string>;
}

export interface ResponseListener {
  onHead(head: ResponseHead): void;
  /** The piece is valid only during the call. */
  onBody(piece: Uint8Array): void;
}

type Expected = "status" | "header" | "bytes" | "chunkSize" | "chunkEnd" | "trailer" | "nothing";

const LINE_FEED = 10;
/** Of all the text before a body, or between two of its chunks. */
const MAX_TEXT_BYTES = 300 * 2 ** 10;

const garbled = (what: string): HttpFailure => new HttpFailure(`its answer has ${what}`, { retryable: true });

/** `String.trim` would also drop the byte A0, which may end a character in raw UTF-8. */
function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && " \t\r\n".includes(text[start])) start++;
  while (end > start && " \t\r\n".includes(text[end - 1])) end--;
  return text.slice(start, end);
}

/** Reads one HTTP/1.x response piece by piece. It is as lenient as curl, since lengths and digests judge the bytes. */
export class ResponseParser {
  /** Whether the connection may carry another request. */
  isReusable = false;
  readonly #listener: ResponseListener;
  #head: ResponseHead = { status: 0, headers: new Map() };
  #expected: Expected = "status";
  #isChunked = false;
  #bytesLeft = 0;
  #line = "";
  #textBytes = 0;
  /** The name of the last header, if another line could continue it. */
  #lastName: string | undefined;

  constructor(listener: ResponseListener) {
    this.#listener = listener;
  }

  get isComplete(): boolean {
    return this.#expected === "nothing";
  }

  /** Whether only the end of the connection can end the body. */
  get endsAtClose(): boolean {
    return this.#bytesLeft === Number.POSITIVE_INFINITY;
  }

  push(piece: Uint8Array): void {
    let at = 0;
    while (at < piece.length && !this.isComplete) {
      at += this.#expected === "bytes" ? this.#takeBytes(piece.subarray(at)) : this.#takeText(piece.subarray(at));
    }
    // Bytes beyond the answer would be taken for the start of the next.
    if (at < piece.length) this.isReusable = false;
  }

  #takeBytes(piece: Uint8Array): number {
    const length = Math.min(piece.length, this.#bytesLeft);
    this.#bytesLeft -= length;
    this.#textBytes = 0;
    if (this.#bytesLeft === 0) this.#expected = this.#isChunked ? "chunkEnd" : "nothing";
    this.#listener.onBody(piece.subarray(0, length));
    return length;
  }

  #takeText(piece: Uint8Array): number {
    const lineEnd = piece.indexOf(LINE_FEED);
    const length = lineEnd < 0 ? piece.length : lineEnd + 1;
    this.#textBytes += length;
    if (this.#textBytes > MAX_TEXT_BYTES) throw garbled("endless headers");
    this.#line += Buffer.from(piece.buffer, piece.byteOffset, length).toString("latin1");
    if (lineEnd >= 0) {
      const line = this.#line;
      this.#line = "";
      // A header may go on in a line that begins with white space.
      if (this.#expected === "header" && this.#lastName !== undefined && /^[ \t]/.test(line))
        this.#continueHeader(trim(line));
      else this.#takeLine(trim(line));
    }
    return length;
  }

  #takeLine(line: string): void {
    switch (this.#expected) {
      case "status":
        if (line !== "") this.#takeStatus(line);
        break;
      case "header":
        if (line === "") this.#endHead();
        else this.#takeHeader(line);
        break;
      case "chunkSize":
        this.#takeChunkSize(line);
        break;
      case "chunkEnd":
        if (line !== "") throw garbled("a chunk that is longer than it says");
        this.#expected = "chunkSize";
        break;
      default:
        if (line === "") this.#expected = "nothing";
    }
  }

  #takeStatus(line: string): void {
    const match = /^HTTP\/1\.(\d) +(\d{3})(?!\d)/.exec(line);
    if (!match) throw garbled("no HTTP status");
    this.#head = { status: Number(match[2]), headers: new Map() };
    this.isReusable = match[1] !== "0";
    this.#lastName = undefined;
    this.#expected = "header";
  }

  #takeHeader(line: string): void {
    const colon = line.indexOf(":");
    if (colon < 0) return;
    const { headers } = this.#head;
    const name = trim(line.slice(0, colon)).toLowerCase();
    const value = trim(line.slice(colon + 1));
    const earlier = headers.get(name);
    // As for curl, the first `Location` counts.
    const isIgnored = earlier === value || (earlier !== undefined && name === "location");
    if (!isIgnored) headers.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
    this.#lastName = isIgnored ? undefined : name;
  }

  #continueHeader(text: string): void {
    const { headers } = this.#head;
    const name = this.#lastName ?? "";
    const begun = headers.get(name);
    if (text !== "") headers.set(name, begun ? `${begun} ${text}` : text);
  }

  #endHead(): void {
    const { status, headers } = this.#head;
    if (status === 101) throw garbled("a switch to another protocol");
    if (status < 200) {
      this.#expected = "status";
      return;
    }
    const hasBody = status !== 204 && status !== 304;
    const codings = hasBody ? (headers.get("transfer-encoding") ?? "").toLowerCase().split(",").map(trim) : [];
    if (codings.some((coding) => !["", "chunked", "identity"].includes(coding)))
      throw garbled("a transfer coding that was not asked for");
    this.#isChunked = codings.includes("chunked");
    if (this.#isChunked) {
      // A server that sends both may be confused about where its answer ends.
      if (headers.delete("content-length")) this.isReusable = false;
      this.#expected = "chunkSize";
    } else {
      this.#bytesLeft = hasBody ? lengthOfBody(headers.get("content-length")) : 0;
      this.#expected = this.#bytesLeft === 0 ? "nothing" : "bytes";
    }
    if (this.endsAtClose || /\bclose\b/i.test(headers.get("connection") ?? "")) this.isReusable = false;
    this.#listener.onHead(this.#head);
  }

  #takeChunkSize(line: string): void {
    const size = /^0*([0-9a-f]{1,13})[ \t]*(;|$)/i.exec(line)?.[1];
    if (size === undefined) throw garbled("a chunk without a size");
    this.#bytesLeft = Number.parseInt(size, 16);
    this.#expected = this.#bytesLeft === 0 ? "trailer" : "bytes";
  }
}

function lengthOfBody(header: string | undefined): number {
  if (header === undefined) return Number.POSITIVE_INFINITY;
  const [length, ...others] = new Set(header.split(",").map(trim));
  if (others.length > 0 || !/^0*\d{1,15}$/.test(length)) throw garbled("no valid Content-Length");
  return Number(length);
}
