import { stat } from "node:fs/promises";
import { basename } from "node:path";
import {
  type ByteStream,
  type ChunkRecord,
  inChainOrder,
  outlineChunks,
  refuseMixedUp,
  type VersionedPatch,
  withIo,
} from "@zipatch/format/internal";
import { isFolder, patchesInFolder, streamFile } from "@zipatch/patch-source/internal";
import { outlineFile } from "@zipatch/workers";

/** The path of a patch or of a folder of patches, or a patch's bytes under a name. */
export type SequentialInput =
  string | { name: string; bytes: Uint8Array } | { name: string; stream: ByteStream; size?: number };

export interface ChainLink extends VersionedPatch {
  size: number | undefined;
  /** Whether `open` may be called again. */
  canRewind: boolean;
  open(): ByteStream;
  /** Its chunks without their payloads, where those can be skipped. */
  outline?(): Iterable<ChunkRecord>;
}

async function linkToFile(path: string): Promise<ChainLink> {
  const stats = await withIo("open", path, () => stat(path));
  const link = { name: basename(path), open: () => streamFile(path) };
  if (!stats.isFile()) return { ...link, size: undefined, canRewind: false };
  return { ...link, size: stats.size, canRewind: true, outline: () => outlineFile(path) };
}

function linkToBytes(name: string, bytes: Uint8Array): ChainLink {
  const outline = (): Iterable<ChunkRecord> =>
    outlineChunks((offset, length) => bytes.subarray(offset, offset + length));
  return { name, size: bytes.length, canRewind: true, open: () => [bytes], outline };
}

async function linksOf(input: SequentialInput): Promise<ChainLink[]> {
  if (typeof input === "string") {
    const links: ChainLink[] = [];
    for (const path of (await isFolder(input)) ? await patchesInFolder(input) : [input])
      links.push(await linkToFile(path));
    return links;
  }
  if ("bytes" in input) return [linkToBytes(input.name, input.bytes)];
  return [{ name: input.name, size: input.size, canRewind: false, open: () => input.stream }];
}

/** The patches in chain order. A missing one, or one given twice, is refused here, before anything is written. */
export async function chainOf(inputs: readonly SequentialInput[]): Promise<ChainLink[]> {
  const links: ChainLink[] = [];
  for (const input of inputs) links.push(...(await linksOf(input)));
  refuseMixedUp(links);
  return inChainOrder(links);
}
