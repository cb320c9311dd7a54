import { hash } from "node:crypto";
import { checkRegion, type Region } from "@zipatch/format/internal";
import { nativeCodec } from "./native-codec.ts";

const spareBuffers: Uint8Array[] = [];

/** Lends memory that stays warm in the cache from task to task. */
export async function withScratch<T>(length: number, work: (scratch: Uint8Array) => T | Promise<T>): Promise<T> {
  const spare = spareBuffers.pop() ?? new Uint8Array(0);
  const buffer = spare.length >= length ? spare : new Uint8Array(length + (length >>> 2));
  try {
    return await work(buffer.subarray(0, length));
  } finally {
    if (spareBuffers.length < 2) spareBuffers.push(buffer);
  }
}

/** As text and then into pooled memory, which spares the collector two native objects for each digest. */
export const sha256Of = (bytes: Uint8Array): Uint8Array => Buffer.from(hash("sha256", bytes, "hex"), "hex");

export function checkDigests(path: string, region: Region, content: Uint8Array): void {
  checkRegion(path, region, content, nativeCodec, region.sha256 && sha256Of(content));
}
