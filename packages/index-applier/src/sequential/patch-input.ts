import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { type ByteStream, inChainOrder, withIo } from "@zipatch/format/internal";
import { isFolder, patchesInFolder, streamFile } from "@zipatch/patch-source/internal";

/** The path of a patch or of a folder of patches, or a patch's bytes under a name. */
export type SequentialInput =
  string | { name: string; bytes: Uint8Array } | { name: string; stream: ByteStream; size?: number };

export interface ChainLink {
  name: string;
  size: number | undefined;
  /** Whether `open` may be called again. */
  canRewind: boolean;
  open(): ByteStream;
}

async function linksOf(input: SequentialInput): Promise<ChainLink[]> {
  if (typeof input !== "string") {
    if ("stream" in input) return [{ name: input.name, size: input.size, canRewind: false, open: () => input.stream }];
    return [{ name: input.name, size: input.bytes.length, canRewind: true, open: () => [input.bytes] }];
  }
  const links: ChainLink[] = [];
  for (const path of (await isFolder(input)) ? await patchesInFolder(input) : [input]) {
    const stats = await withIo("open", path, () => stat(path));
    const size = stats.isFile() ? stats.size : undefined;
    links.push({ name: basename(path), size, canRewind: stats.isFile(), open: () => streamFile(path) });
  }
  return links;
}

/** The patches in chain order. A missing one, or one given twice, is refused here, before anything is written. */
export async function chainOf(inputs: readonly SequentialInput[]): Promise<ChainLink[]> {
  const links: ChainLink[] = [];
  for (const input of inputs) links.push(...(await linksOf(input)));
  return inChainOrder(links);
}
