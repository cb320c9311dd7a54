import { fromUtf8, LIMITS, requireInteger, viewOf, ZiPatchError } from "@zipatch/common";
import type { SqpackId } from "../game/sqpack.ts";

export function tooShort(context: string): ZiPatchError<"MalformedChunk"> {
  return new ZiPatchError("MalformedChunk", `The data ends inside its ${context}.`, { context });
}

/** Reads fields one after another, big-endian unless told, and never past the end. */
export class FieldReader {
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #origin: number;
  readonly #context: string;
  #at = 0;

  /** `origin` is where `bytes` lie in their file. */
  constructor(bytes: Uint8Array, origin: number, context: string) {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#origin = origin;
    this.#context = context;
  }

  /** The offset of the next field in the file. */
  get offset(): number {
    return this.#origin + this.#at;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  skip(length: number): this {
    this.#take(length);
    return this;
  }

  bytes(length: number): Uint8Array {
    return this.#bytes.subarray(this.#take(length), this.#at);
  }

  u8(): number {
    return this.#bytes[this.#take(1)];
  }

  u16(littleEndian = false): number {
    return this.#view.getUint16(this.#take(2), littleEndian);
  }

  u32(littleEndian = false): number {
    return this.#view.getUint32(this.#take(4), littleEndian);
  }

  u64(littleEndian = false): bigint {
    return this.#view.getBigUint64(this.#take(8), littleEndian);
  }

  i64(littleEndian = false): bigint {
    return BigInt.asIntN(64, this.u64(littleEndian));
  }

  letters(length: number): string {
    return length === 1 ? String.fromCharCode(this.u8()) : String.fromCharCode(...this.bytes(length));
  }

  id(): SqpackId {
    return { main: this.u16(), sub: this.u16(), file: this.u32() };
  }

  path(length: number): string {
    const offset = this.offset;
    const padded = this.bytes(length);
    const bytes = padded.subarray(0, padded.findLastIndex((byte) => byte !== 0) + 1);
    requireInteger("path length", bytes.length, 0, LIMITS.pathBytes);
    const path = fromUtf8(bytes);
    if (path === undefined) throw new ZiPatchError("Utf8Error", `The path at ${offset} is not UTF-8.`, { offset });
    return path;
  }

  #take(length: number): number {
    if (length > this.remaining) throw tooShort(this.#context);
    this.#at += length;
    return this.#at - length;
  }
}
