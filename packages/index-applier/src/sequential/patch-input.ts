import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { isUrl, type Run, sumOf, withIo, wrongArgument } from "@zipatch/common";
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
  describeLocation,
  fileNameOf,
  type HttpRun,
  isFolder,
  openLocated,
  patchesInFolder,
  peekAtPatch,
  streamFile,
  streamLocation,
} from "@zipatch/patch-source/internal";
import { nativeCodec, outlineFile, threadsFor } from "@zipatch/workers";
import { type DownloadStore, LOOSE_PATCHES } from "../downloads/download-store.ts";
import { StoredSource } from "../downloads/stored-source.ts";
import { type FedPatch, PatchFeed } from "./patch-feed.ts";

/** The path of a patch or of a folder of patches, the URL of a patch, or a patch's bytes under a name. */
export type SequentialInput =
  string | { name: string; bytes: Uint8Array } | { name: string; stream: ByteStream; size?: number };

export interface OpenedPatch extends VersionedPatch {
  size: number | undefined;
  /** Whether `read` may be called again. */
  canRewind: boolean;
  /** Whether `read` can begin at any chunk, which spares a resumed run a download. */
  canSeek?: boolean;
  /** Its chunks, each checked. */
  read(run: Run, start?: ChunkPlace): AsyncIterable<ChunkRecord>;
  /** Says that all before this offset has been applied. */
  release?(offset: number): void;
  /** Its chunks without their payloads, as far as those can be skipped. */
  outline?(): Iterable<ChunkRecord>;
  /** Where it is, if it can be fetched in ranges. */
  url?: string;
}

function openedPatch(
  name: string,
  size: number | undefined,
  canRewind: boolean,
  open: (run: Run) => ByteStream,
): OpenedPatch {
  return {
    name,
    size,
    canRewind,
    read: (run) => readChunks(open(run), { name, crc32: nativeCodec.crc32, signal: run.signal }),
  };
}

const outlineOf = (bytes: Uint8Array): Iterable<ChunkRecord> =>
  outlineChunks((offset, length) => bytes.subarray(offset, offset + length));

async function openFile(path: string): Promise<OpenedPatch> {
  const stats = await withIo("open", path, () => stat(path));
  const patch = openedPatch(basename(path), stats.isFile() ? stats.size : undefined, stats.isFile(), (run) =>
    streamFile(path, run),
  );
  return stats.isFile() ? { ...patch, outline: () => outlineFile(path) } : patch;
}

/** A patch whose length the server does not tell cannot be fetched in ranges, so it is read in one response. */
async function openUrl(url: string, run: HttpRun): Promise<OpenedPatch> {
  const { head, length } = await peekAtPatch(url, run);
  const patch = openedPatch(fileNameOf(url), length, true, (own) => streamLocation(url, own, { mustBePatch: true }));
  return { ...patch, outline: () => outlineOf(head), url: length === undefined ? undefined : url };
}

async function openInput(input: SequentialInput, run: HttpRun): Promise<OpenedPatch[]> {
  if (typeof input !== "string") {
    const hasContent = typeof input?.name === "string" && ("stream" in input || "bytes" in input);
    if (!hasContent) throw wrongArgument("patch", "a path, a URL, or a name with bytes or a stream", input);
    if ("stream" in input) return [openedPatch(input.name, input.size, false, () => input.stream)];
    return [
      {
        ...openedPatch(input.name, input.bytes.length, true, () => [input.bytes]),
        outline: () => outlineOf(input.bytes),
      },
    ];
  }
  if (isUrl(input)) return [await openUrl(input, run)];
  const opened: OpenedPatch[] = [];
  for (const path of (await isFolder(input)) ? await patchesInFolder(input) : [input]) {
    opened.push(await openFile(path));
  }
  return opened;
}

/** The patches in chain order. A missing one, or one given twice, is refused here, before anything is written. */
export async function chainOf(inputs: readonly SequentialInput[], run: HttpRun): Promise<OpenedPatch[]> {
  const opened: OpenedPatch[] = [];
  for (const input of inputs) opened.push(...(await openInput(input, run)));
  refuseMixedUp(opened);
  return inChainOrder(opened);
}

export function patchFromFeed(
  feed: PatchFeed,
  index: number,
  { name, length, version }: FedPatch & VersionedPatch,
): OpenedPatch {
  return {
    name,
    version,
    size: length,
    canRewind: true,
    canSeek: true,
    read: (run, start) => feed.read(index, run, start),
    release: (offset) => feed.release(index, offset),
  };
}

/** Gives `work` the same chain, with the patches at URLs read through one feed. It starts the threads that the chain is worth. */
export async function withFeed<T>(
  chain: readonly OpenedPatch[],
  store: DownloadStore | undefined,
  run: HttpRun,
  work: (chain: readonly OpenedPatch[]) => Promise<T>,
): Promise<T> {
  threadsFor(
    run,
    sumOf(chain, ({ size }) => size ?? 0),
  );
  const remote = chain.filter(({ url }) => url !== undefined);
  if (remote.length === 0) return work(chain);
  const patches = remote.map(({ name, size = 0, url = "" }) => ({ name, length: size, home: url, layouts: [] }));
  const identities = patches.map((patch) => ({
    ...patch,
    repository: LOOSE_PATCHES,
    origin: describeLocation(patch.home),
  }));
  const source = openLocated(patches, [], run.options.http);
  const feed = new PatchFeed(patches, store ? await StoredSource.open(source, store, identities) : source, run);
  run.meter.bytesToDownload = sumOf(patches, ({ length }) => length);
  const fed = chain.map((patch) => {
    const index = remote.indexOf(patch);
    return index < 0 ? patch : { ...patch, ...patchFromFeed(feed, index, patches[index]) };
  });
  return feed.whileReading(() => work(fed));
}
