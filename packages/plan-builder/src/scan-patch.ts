// The first pass of a build. Local files are read side by side on threads. A download is read here as it streams by,
// and is hashed at the same time, because reading it again would cost a second download.

import { createHash } from "node:crypto";
import { hasCode, type Run, sumOf, untilCancelled, ZiPatchError } from "@zipatch/common";
import {
  type BuildDigests,
  findSha1Mismatch,
  type PatchBuilds,
  type PatchInfo,
  type PatchSteps,
  RegionTable,
  readSteps,
  type Step,
} from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import { BlockHasher, nativeCodec, threadsFor, type WorkerPool } from "@zipatch/workers";
import type { OpenedPatch } from "./patch-input.ts";
import { StreamingHasher } from "./streaming-hasher.ts";

export interface ScannedPatch extends PatchInfo, Pick<OpenedPatch, "checkUnchanged"> {
  builds: (PatchBuilds & BuildDigests) | undefined;
  steps: Step[];
  /** All its writes, whether they will survive or not. */
  writes: RegionTable;
  /** A source that has this patch as patch 0. */
  source: PatchSource;
}

interface ScanSettings {
  run: Run;
  pool: WorkerPool;
  hasher: StreamingHasher | undefined;
  /** Gets how much of the patch has been read. */
  onRead(bytes: number): void;
}

interface Scan extends PatchSteps {
  length: number;
  writes: RegionTable;
}

const PROGRESS_INTERVAL = 100;

/** Whether a worker thread can read the patch by itself, beside others. */
const isPlainFile = (patch: OpenedPatch): patch is OpenedPatch & { path: string; length: number } =>
  patch.path !== undefined && !patch.sha1;

/** Reads each patch once, and checks it. Results, and the first failure, come in the order given. */
export async function scanPatches(
  patches: readonly OpenedPatch[],
  sha256: boolean,
  run: Run,
  onScanned: (patch: ScannedPatch, index: number) => void,
): Promise<void> {
  const total = sumOf(patches, ({ length }) => length ?? Number.POSITIVE_INFINITY);
  const advance = run.track("read", Number.isFinite(total) ? total : undefined);
  const pool = threadsFor(run, total);
  // All patches share one hasher, because the garbage collector is slow to free its shared memory.
  const hasher = patches.some(({ isRemote }) => isRemote) ? new StreamingHasher(run, sha256) : undefined;
  const deadMirrors = new Set<string>();
  const start = (patch: OpenedPatch): Promise<ScannedPatch> => {
    let before = 0;
    const onRead = (bytes: number): void => {
      // A patch that is read a second time does not take the count back.
      advance(Math.max(0, bytes - before));
      before = Math.max(before, bytes);
    };
    const scanning = scanFirstGoodCopy(patch, deadMirrors, {
      pool,
      hasher: patch.isRemote ? hasher : undefined,
      run,
      onRead,
    });
    // It is awaited in its turn, unless one before it fails.
    scanning.catch(() => {});
    return scanning;
  };
  const files = patches.map((patch) => (isPlainFile(patch) ? start(patch) : undefined));
  for (const [index, patch] of patches.entries()) onScanned(await (files[index] ?? start(patch)), index);
}

async function scanFirstGoodCopy(
  patch: OpenedPatch,
  deadMirrors: Set<string>,
  settings: ScanSettings,
): Promise<ScannedPatch> {
  let copy = patch;
  for (; copy.mirror; copy = copy.mirror.next) {
    if (deadMirrors.has(copy.mirror.origin)) continue;
    try {
      return await scanPatch(copy, settings);
    } catch (error) {
      if (!(error instanceof ZiPatchError) || error.code === "Cancelled") throw error;
      if (error.code === "Network" && error.tries > 1) deadMirrors.add(copy.mirror.origin);
    }
  }
  return scanPatch(copy, settings);
}

async function scanPatch(patch: OpenedPatch, settings: ScanSettings): Promise<ScannedPatch> {
  const { clues, ...scan } = await (isPlainFile(patch) ? scanFile(patch, settings) : scanStream(patch, settings)).catch(
    (error) => {
      // The fault may be the download's and not the patch's.
      if (patch.isRemote && (hasCode(error, "ChecksumMismatch") || hasCode(error, "TruncatedPatch"))) {
        return scanStream(patch, settings);
      }
      throw error;
    },
  );
  settings.onRead(scan.length);
  return {
    name: patch.name,
    ...clues,
    ...scan,
    source: patch.sourceFor(scan.length),
    checkUnchanged: patch.checkUnchanged,
  };
}

async function scanFile(
  { path, name, length }: { path: string; name: string; length: number },
  settings: ScanSettings,
): Promise<Scan> {
  const kibRead = new Uint32Array(new SharedArrayBuffer(4));
  const timer = setInterval(() => settings.onRead(1024 * kibRead[0]), PROGRESS_INTERVAL);
  try {
    const scan = await untilCancelled(settings.pool.run("scan", { path, name, kibRead }), settings.run.signal);
    return { ...scan, length, writes: RegionTable.revive(scan.writes) };
  } finally {
    clearInterval(timer);
  }
}

async function scanStream(patch: OpenedPatch, { hasher, run, onRead }: ScanSettings): Promise<Scan> {
  const stream = patch.open();
  const writes = new RegionTable();
  const { name, sha1 } = patch;
  const listed = sha1 && new BlockHasher("sha1", sha1.blockSize);
  let blocksChecked = 0;
  const checkBlocks = (digests: string[] = []): void => {
    const mismatch = sha1 && findSha1Mismatch(name, sha1, digests.slice(blocksChecked), blocksChecked);
    if (mismatch) throw mismatch;
    blocksChecked = digests.length;
  };
  const hash = patch.onSha256 && createHash("sha256");
  let length = 0;
  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    const result = await stream.next();
    if (result.done) return result;
    checkBlocks(listed?.update(result.value).digests);
    hash?.update(result.value);
    length += result.value.length;
    onRead(length);
    return result;
  };
  try {
    // The reader gets an iterator without `return`, so that it cannot close the stream. Bytes after EOF_ are counted
    // below.
    const pieces = { [Symbol.asyncIterator]: () => ({ next }) };
    const read = await readSteps(name, pieces, writes, {
      crc32: nativeCodec.crc32,
      signal: run.signal,
      onSegment: hasher?.add.bind(hasher, writes),
    });
    await hasher?.finish();
    while (!(await next()).done) run.throwIfStopped();
    checkBlocks(listed?.finish());
    if (hash) patch.onSha256?.(hash.digest("hex"));
    return { ...read, length, writes };
  } finally {
    await stream.return?.();
  }
}
