import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { isUrl, type RunOptions, sumOf, withIo, wrongArgument } from "@zipatch/common";
import {
  type ByteStream,
  type ChunkPlace,
  type ChunkRecord,
  inChainOrder,
  outlineChunks,
  readChunks,
  refuseMixedUp,
  type VersionedPatch,
} from "@zipatch/format/internal";
import {
  fileNameOf,
  type HttpOptions,
  httpOfRun,
  isFolder,
  openLocated,
  patchesInFolder,
  peekAtPatch,
  streamFile,
  streamUrl,
} from "@zipatch/patch-source/internal";
import { nativeCodec, outlineFile, type ThreadOptions, type WorkerPool, withPool } from "@zipatch/workers";
import { type FedPatch, PatchFeed } from "./patch-feed.ts";

/** The path of a patch or of a folder of patches, the URL of a patch, or a patch's bytes under a name. */
export type SequentialInput =
  string | { name: string; bytes: Uint8Array } | { name: string; stream: ByteStream; size?: number };

export interface ChainLink extends VersionedPatch {
  size: number | undefined;
  /** Whether `read` may be called again. */
  canRewind: boolean;
  /** Whether `read` can begin at any chunk, which spares a resumed run a download. */
  canSeek?: boolean;
  /** Its chunks, each checked. */
  read(signal: AbortSignal, start?: ChunkPlace): AsyncIterable<ChunkRecord>;
  /** Its chunks without their payloads, as far as those can be skipped. */
  outline?(): Iterable<ChunkRecord>;
  /** Where it is, if it can be fetched in ranges. */
  url?: string;
}

type InputOptions = RunOptions & ThreadOptions & { http?: HttpOptions };

function linkTo(
  name: string,
  size: number | undefined,
  canRewind: boolean,
  open: (signal: AbortSignal) => ByteStream,
): ChainLink {
  return {
    name,
    size,
    canRewind,
    read: (signal) => readChunks(open(signal), { name, crc32: nativeCodec.crc32, signal }),
  };
}

const outlineOf = (bytes: Uint8Array): Iterable<ChunkRecord> =>
  outlineChunks((offset, length) => bytes.subarray(offset, offset + length));

async function linkToFile(path: string): Promise<ChainLink> {
  const stats = await withIo("open", path, () => stat(path));
  const link = linkTo(basename(path), stats.isFile() ? stats.size : undefined, stats.isFile(), () => streamFile(path));
  return stats.isFile() ? { ...link, outline: () => outlineFile(path) } : link;
}

/** One whose length the server does not tell is read in one answer. */
async function linkToUrl(url: string, { http, signal }: InputOptions): Promise<ChainLink> {
  const { head, length } = await peekAtPatch(url, { ...http, signal });
  const link = linkTo(fileNameOf(url), length, true, (own) =>
    streamUrl(url, { ...http, signal: own, mustBePatch: true }),
  );
  return { ...link, outline: () => outlineOf(head), url: length === undefined ? undefined : url };
}

async function linksOf(input: SequentialInput, options: InputOptions): Promise<ChainLink[]> {
  if (typeof input !== "string") {
    const hasContent = typeof input?.name === "string" && ("stream" in input || "bytes" in input);
    if (!hasContent) throw wrongArgument("patch", "a path, a URL, or a name with bytes or a stream", input);
    if ("stream" in input) return [linkTo(input.name, input.size, false, () => input.stream)];
    return [
      { ...linkTo(input.name, input.bytes.length, true, () => [input.bytes]), outline: () => outlineOf(input.bytes) },
    ];
  }
  if (isUrl(input)) return [await linkToUrl(input, options)];
  const links: ChainLink[] = [];
  for (const path of (await isFolder(input)) ? await patchesInFolder(input) : [input]) {
    links.push(await linkToFile(path));
  }
  return links;
}

/** The patches in chain order. A missing one, or one given twice, is refused here, before anything is written. */
export async function chainOf(inputs: readonly SequentialInput[], options: InputOptions): Promise<ChainLink[]> {
  const http = httpOfRun(options);
  const links: ChainLink[] = [];
  for (const input of inputs) links.push(...(await linksOf(input, { ...options, http })));
  refuseMixedUp(links);
  return inChainOrder(links);
}

export function linkToFeed(
  feed: PatchFeed,
  index: number,
  { name, length, version }: FedPatch & VersionedPatch,
): ChainLink {
  return {
    name,
    version,
    size: length,
    canRewind: true,
    canSeek: true,
    read: (signal, start) => feed.read(index, signal, start),
  };
}

/** Runs `work` with threads, and with the patches at URLs read through one feed. */
export function withPatchesFed<T>(
  chain: readonly ChainLink[],
  options: InputOptions,
  work: (chain: ChainLink[], pool: WorkerPool) => Promise<T>,
): Promise<T> {
  return withPool(
    sumOf(chain, ({ size }) => size ?? 0),
    options,
    async (pool) => {
      const remote = chain.filter(({ url }) => url !== undefined);
      if (remote.length === 0) return work([...chain], pool);
      const patches = remote.map(({ name, size = 0, url }) => ({ name, length: size, home: url, layouts: [] }));
      const feed = new PatchFeed(patches, openLocated(patches, [], options.http ?? {}), pool, options);
      const fed = chain.map((link) => {
        const index = remote.indexOf(link);
        return index < 0 ? link : { ...link, ...linkToFeed(feed, index, patches[index]) };
      });
      return work(fed, pool).finally(() => feed.close());
    },
  );
}
