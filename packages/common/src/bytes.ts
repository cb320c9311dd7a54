import { copyBytes } from "./copy-bytes.ts";

const encoder = new TextEncoder();

export const utf8 = (text: string): Uint8Array => encoder.encode(text);

const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Gives `undefined` for bytes that are not UTF-8. */
export function fromUtf8(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, "0");

export const toHex = (bytes: Uint8Array): string => Array.from(bytes, (byte) => hex(byte, 2)).join("");

export const fromHex = (digits: string): Uint8Array =>
  Uint8Array.from(digits.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));

export function startsWith(bytes: Uint8Array, prefix: Uint8Array): boolean {
  return bytes.length >= prefix.length && prefix.every((byte, index) => bytes[index] === byte);
}

export function sumOf<T>(items: Iterable<T>, valueOfItem: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += valueOfItem(item);
  return sum;
}

export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(sumOf(parts, (part) => part.length));
  let at = 0;
  for (const part of parts) {
    copyBytes(part, whole, at);
    at += part.length;
  }
  return whole;
}

/** Decodes a file that a user may have saved again: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) {
    return new TextDecoder("utf-16le").decode(bytes);
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) {
    return new TextDecoder("utf-16le").decode(bytes.map((_, index) => bytes[index ^ 1]));
  }
  return new TextDecoder().decode(bytes);
}
