import { hash } from "node:crypto";
import { scratchBuffer } from "@zipatch/common";
import { checkRegion, type Region } from "@zipatch/format/internal";
import { nativeCodec } from "./native-codec.ts";

const spareBuffers = [scratchBuffer()];

/** Lends memory that stays warm in the cache from task to task. A task may keep it while it waits. */
export async function withScratch<T>(length: number, work: (scratch: Uint8Array) => T | Promise<T>): Promise<T> {
  const scratch = spareBuffers.pop() ?? scratchBuffer();
  try {
    return await work(scratch(length));
  } finally {
    spareBuffers.push(scratch);
  }
}

/** The digest goes through text into pooled memory, which spares the garbage collector two native objects for each. */
export const sha256Of = (bytes: Uint8Array): Uint8Array => Buffer.from(hash("sha256", bytes, "hex"), "hex");

export function checkDigests(path: string, region: Region, content: Uint8Array): void {
  const wanted = region.sha256;
  // Nearly every digest matches, and as text it takes no memory outside the heap.
  const digest = wanted && hash("sha256", content, "binary");
  if (digest && wanted.every((byte, index) => byte === digest.charCodeAt(index))) return;
  checkRegion(path, region, content, nativeCodec, region.sha256 && sha256Of(content));
}
