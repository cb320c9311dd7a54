import {
  type CooperativeTask,
  concat,
  fromUtf8,
  inSlices,
  invalidField,
  LIMITS,
  requireInteger,
  runSync,
  utf8,
} from "@zipatch/common";
import { Deflate, deflateRaw, Inflate } from "pako";
import type { NativeZlib } from "../codec/codec.ts";

/** Seven bits to a byte, so seven bytes hold any offset. */
const MAX_VARINT_BYTES = 7;
/** Inflating or deflating one slice takes some tens of milliseconds at most, even at a ratio of a thousand to one. */
const DEFLATED_SLICE_BYTES = 2 ** 13;
const PLAIN_SLICE_BYTES = 2 ** 18;
const MAX_NATIVE_BYTES = 2 ** 22;

/** Inflates a stream of unknown size. Gives `undefined` if it is broken or has more than `most` bytes. */
export function* inflateAtMostInSteps(deflated: Uint8Array, most: number): CooperativeTask<Uint8Array | undefined> {
  const inflater = new Inflate({ raw: true });
  const parts: Uint8Array[] = [];
  let size = 0;
  inflater.onData = (part) => {
    size += part.length;
    if (size > most) throw new RangeError();
    parts.push(part);
  };
  const inflateSlice = (start: number, end: number): unknown =>
    inflater.push(deflated.subarray(start, end), end === deflated.length);
  try {
    yield* inSlices(deflated.length, inflateSlice, DEFLATED_SLICE_BYTES);
  } catch {
    return undefined;
  }
  if (!inflater.ended || inflater.err) return undefined;
  const whole = new Uint8Array(size);
  size = 0;
  for (const part of parts) {
    whole.set(part, size);
    size += part.length;
    yield;
  }
  return whole;
}

/** Gives `undefined` for a column that is too large for one step, or broken. pako then tries it, and decides. */
function inflateNatively(deflated: Uint8Array, most: number, zlib: NativeZlib | undefined): Uint8Array | undefined {
  try {
    const plain = zlib?.inflateRawSync(deflated, { maxOutputLength: Math.min(most, MAX_NATIVE_BYTES) });
    // A plain view, so that readers see one kind of array.
    return plain && new Uint8Array(plain.buffer, plain.byteOffset, plain.length);
  } catch {
    return undefined;
  }
}

function* inflateColumnInSteps(
  name: string,
  column: unknown,
  most: number,
  zlib?: NativeZlib,
): CooperativeTask<Uint8Array> {
  const isBytes = column instanceof Uint8Array;
  const bytes = isBytes && (inflateNatively(column, most, zlib) ?? (yield* inflateAtMostInSteps(column, most)));
  yield;
  if (!bytes) throw invalidField(`column ${name}`, "it is missing, too long, or does not inflate.");
  return bytes;
}

/** Collects whole numbers as LEB128 varints, and deflates them. */
export class ColumnWriter {
  #bytes = new Uint8Array(256);
  #at = 0;

  add(value: number): void {
    if (this.#at + MAX_VARINT_BYTES > this.#bytes.length) this.#bytes = concat([this.#bytes, this.#bytes]);
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.#bytes[this.#at++] = (rest % 128) + 128;
    this.#bytes[this.#at++] = rest;
  }

  /** In zigzag order: 0, -1, 1, -2 and so on. */
  addSigned(value: number): void {
    this.add(value < 0 ? -2 * value - 1 : 2 * value);
  }

  *deflateInSteps(): CooperativeTask<Uint8Array> {
    const deflater = new Deflate({ raw: true });
    const deflateSlice = (start: number, end: number): unknown =>
      deflater.push(this.#bytes.subarray(start, end), false);
    yield* inSlices(this.#at, deflateSlice, PLAIN_SLICE_BYTES);
    deflater.push(new Uint8Array(0), true);
    return deflater.result;
  }
}

export class ColumnReader {
  readonly #context: string;
  readonly #bytes: Uint8Array;
  #at = 0;

  private constructor(name: string, bytes: Uint8Array) {
    this.#context = `column ${name}`;
    this.#bytes = bytes;
  }

  static *openInSteps(
    name: string,
    column: unknown,
    maxValues: number,
    zlib?: NativeZlib,
  ): CooperativeTask<ColumnReader> {
    return new ColumnReader(name, yield* inflateColumnInSteps(name, column, maxValues * MAX_VARINT_BYTES, zlib));
  }

  get byteLength(): number {
    return this.#bytes.length;
  }

  next(most = Number.MAX_SAFE_INTEGER): number {
    let value = 0;
    for (let scale = 1; scale < 128 ** MAX_VARINT_BYTES && this.#at < this.#bytes.length; scale *= 128) {
      const byte = this.#bytes[this.#at++];
      value += (byte & 127) * scale;
      if (byte >= 128) continue;
      requireInteger(this.#context, value, 0, most);
      return value;
    }
    throw invalidField(this.#context, "it has too few values.");
  }

  nextSigned(): number {
    const value = this.next();
    return value % 2 === 1 ? -(value + 1) / 2 : value / 2;
  }

  finish(): void {
    if (this.#at < this.#bytes.length) throw invalidField(this.#context, "it has too many values.");
  }
}

export function encodeNumbers(values: readonly number[]): Uint8Array {
  const writer = new ColumnWriter();
  for (const value of values) writer.add(value);
  return runSync(writer.deflateInSteps());
}

export function decodeNumbers(name: string, column: unknown, count: number): number[] {
  const reader = runSync(ColumnReader.openInSteps(name, column, count));
  const values = Array.from({ length: count }, () => reader.next());
  reader.finish();
  return values;
}

export function encodePaths(paths: readonly string[]): Uint8Array {
  const bytes = utf8(paths.map((path) => `${path}\0`).join(""));
  requireInteger("length of all paths", bytes.length, 0, LIMITS.planPathBytes);
  return deflateRaw(bytes);
}

export function decodePaths(column: unknown, count: number): string[] {
  const most = Math.min(LIMITS.planPathBytes, count * (LIMITS.pathBytes + 1));
  const paths = fromUtf8(runSync(inflateColumnInSteps("path", column, most)))?.split("\0", count + 2);
  if (paths?.pop() !== "" || paths.length !== count) throw invalidField("column path", `it is not ${count} paths.`);
  return paths;
}
