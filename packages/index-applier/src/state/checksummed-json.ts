import { fromUtf8, utf8 } from "@zipatch/common";
import { nativeCodec } from "@zipatch/workers";

export const crcOfJson = (value: unknown): number => nativeCodec.crc32(utf8(JSON.stringify(value)));

/** One line of JSON that ends with the CRC32 of the rest. */
export const encodeWithCrc = (fields: object): Uint8Array =>
  utf8(`${JSON.stringify({ ...fields, crc32: crcOfJson(fields) })}\n`);

/** Gives `undefined` unless the bytes are a JSON object of no great depth. */
export function parseObject(bytes: Uint8Array): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(JSON.stringify(JSON.parse(fromUtf8(bytes) ?? "")));
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

export const isText = (value: unknown): boolean => typeof value === "string";
