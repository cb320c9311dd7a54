import { HttpFailure } from "./failures.ts";
import type { ContentRange } from "./remote-file.ts";

const LINE_FEED = 10;
/** Of the text between two parts. */
const MAX_FRAMING_BYTES = 16_384;

/** Takes a 206 answer's body piece by piece, and says where in the file each byte belongs. */
export class PartParser {
  /** Whether all that the answer announced has arrived. */
  done = false;
  readonly #boundary: string | undefined;
  readonly #rangeOf: (header: string | undefined) => ContentRange;
  #position = 0;
  #end = 0;
  #line = "";
  #framingBytes = 0;
  #inHeaders = false;
  #contentRange: string | undefined;

  /** An answer has either a boundary or one `Content-Range`. */
  constructor(
    boundary: string | undefined,
    contentRange: string | undefined,
    rangeOf: (header: string | undefined) => ContentRange,
  ) {
    this.#boundary = boundary;
    this.#rangeOf = rangeOf;
    if (boundary === undefined) this.#beginPart(contentRange);
  }

  push(piece: Uint8Array, deliver: (position: number, bytes: Uint8Array) => void): void {
    for (let at = 0; at < piece.length && !this.done; ) {
      if (this.#position < this.#end) {
        const bytes = piece.subarray(at, at + this.#end - this.#position);
        deliver(this.#position, bytes);
        this.#position += bytes.length;
        at += bytes.length;
        this.done = this.#boundary === undefined && this.#position === this.#end;
      } else {
        at = this.#takeFraming(piece, at);
      }
    }
  }

  #beginPart(contentRange: string | undefined): void {
    ({ start: this.#position, end: this.#end } = this.#rangeOf(contentRange));
    this.#framingBytes = 0;
  }

  /** Takes text up to the end of a line, and returns where that ends. */
  #takeFraming(piece: Uint8Array, start: number): number {
    const lineEnd = piece.indexOf(LINE_FEED, start);
    const end = lineEnd < 0 ? piece.length : lineEnd + 1;
    this.#framingBytes += end - start;
    if (this.#framingBytes > MAX_FRAMING_BYTES) {
      throw new HttpFailure("its multipart answer is garbled", { status: 206, retryable: true });
    }
    this.#line += String.fromCharCode.apply(undefined, piece.subarray(start, end) as unknown as number[]);
    if (lineEnd >= 0) this.#takeLine(this.#line.trimEnd());
    return end;
  }

  #takeLine(line: string): void {
    this.#line = "";

    if (!this.#inHeaders) {
      this.done = line === `--${this.#boundary}--`;
      this.#inHeaders = line === `--${this.#boundary}`;
      this.#contentRange = undefined;
    } else if (line === "") {
      this.#inHeaders = false;
      this.#beginPart(this.#contentRange);
    } else {
      this.#contentRange ??= /^content-range\s*:(.*)/i.exec(line)?.[1];
    }
  }
}
