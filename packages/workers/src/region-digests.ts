import { hash } from "node:crypto";
import { checkRegion, type Region } from "@zipatch/format/internal";
import { nativeCodec } from "./native-codec.ts";

/** The digest goes through text into pooled memory, which spares the garbage collector two native objects for each. */
export const sha256Of = (bytes: Uint8Array): Uint8Array => Buffer.from(hash("sha256", bytes, "hex"), "hex");

function spells(text: string, bytes: Uint8Array): boolean {
  for (let index = 0; index < bytes.length; index++) if (text.charCodeAt(index) !== bytes[index]) return false;
  return text.length === bytes.length;
}

export function checkDigests(path: string, region: Region, content: Uint8Array): void {
  const wanted = region.sha256;
  // Nearly every digest matches, and as text it takes no memory outside the heap.
  const digest = wanted && hash("sha256", content, "binary");
  if (digest && spells(digest, wanted)) return;
  checkRegion(path, region, content, nativeCodec, region.sha256 && sha256Of(content));
}
