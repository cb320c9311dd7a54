// A source that reads from the download store what that has, and asks another source for the rest. When a run stops, it
// puts into the store whatever had been downloaded and not used, so that a pause costs next to nothing.

import { type ProgressMeter, type Run, sleep, sumOf, throwIfCancelled } from "@zipatch/common";
import { type Extent, endOf, type FileRange } from "@zipatch/format/internal";
import {
  addTraffic,
  FilePatchSource,
  isRemote,
  noTraffic,
  type PatchRange,
  type PatchSource,
  patchAt,
  type ReadContext,
  readRanges,
  type SourceStats,
} from "@zipatch/patch-source/internal";
import type { DownloadStore, PatchIdentity } from "./download-store.ts";
import type { StoredExtent } from "./extent-map.ts";
import type { StoredPatch } from "./stored-patch.ts";

/** How one range was read. */
interface Reading {
  /** The parts that were asked of the other source. */
  asked: PatchRange[];
  found: StoredExtent[];
  downloaded: Extent[];
  reads: Promise<void>[];
}

/** A source of the user's may never answer a read that was cancelled. */
const MAX_DRAIN_MILLISECONDS = 500;

const extentOf = ({ offset, into }: PatchRange): Extent => ({ offset, length: into.length });

const bytesAt = (range: PatchRange, part: Extent): Uint8Array =>
  part.length === range.into.length
    ? range.into
    : range.into.subarray(part.offset - range.offset, endOf(part) - range.offset);

export class StoredSource implements PatchSource {
  readonly #source: PatchSource;
  readonly #store: DownloadStore;
  readonly patches: readonly StoredPatch[];
  readonly #files: PatchSource;
  readonly #readings = new WeakMap<PatchRange, Reading>();
  readonly #drainingRuns = new WeakMap<Run, Run>();

  /** `patches` are the store's, in the order of the other source's. */
  private constructor(source: PatchSource, store: DownloadStore, patches: readonly StoredPatch[]) {
    this.#source = source;
    this.#store = store;
    this.patches = patches;
    this.#files = new FilePatchSource(
      ({ name }) => name,
      patches.map(({ dataPath }) => ({ name: dataPath })),
    );
  }

  static async open(
    source: PatchSource,
    store: DownloadStore,
    patches: readonly PatchIdentity[],
  ): Promise<StoredSource> {
    return new StoredSource(source, store, await store.open(patches));
  }

  get stats(): SourceStats | undefined {
    const { stats } = this.#source;
    return stats && addTraffic(stats, this.#files.stats ?? noTraffic());
  }

  get isLocal(): boolean {
    return !isRemote(this.#source);
  }

  fileRanges(patch: number, offset: number, length: number): FileRange[] | undefined {
    const own = this.#source.fileRanges?.(patch, offset, length);
    if (own) return own;
    const { extents, dataPath: path } = patchAt(this.patches, patch);
    const { found, missing } = extents.split({ offset, length });
    if (missing.length > 0) return undefined;
    return found.map((part) => ({ path, offset: part.at, length: part.length, at: part.offset - offset }));
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.readMany([{ patch, offset, into }], { signal })[0];
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    const draining = { ...context, run: context.run && this.#drainingRunOf(context.run) };
    const readings = ranges.map((range) => {
      const { found, missing } = patchAt(this.patches, range.patch).extents.split(extentOf(range));
      const reading: Reading = { asked: [], found, downloaded: [], reads: [] };
      reading.asked = missing.map((part) => partOf(range, part, reading));
      this.#readings.set(range, reading);
      return reading;
    });
    const fetches = readRanges(
      this.#source,
      readings.flatMap(({ asked }) => asked),
      draining,
    );
    let used = 0;
    const results = readings.map((reading, index) => {
      const { asked, found, reads } = reading;
      for (const _ of asked) reads.push(fetches[used++]);
      for (const part of found) reads.push(this.#readStored(ranges[index], part, reading, draining));
      return reads.length === 1 ? reads[0] : Promise.all(reads).then(() => {});
    });
    // The caller hears of a failure through the results themselves.
    Promise.all(results).then(
      () => context.run && countLocalBytes(readings, context.run.meter),
      () => {},
    );
    return results;
  }

  /** Bytes from the store are blamed first, and the other source then still has all its tries. */
  reportBad(range: PatchRange): boolean | undefined {
    const reading = this.#readings.get(range);
    const patch = this.patches[range.patch];
    this.#readings.delete(range);
    if (patch.extents.split(extentOf(range)).found.length > 0) patch.drop(extentOf(range));
    return Boolean(reading?.found.length) || reading?.asked.map((part) => this.#source.reportBad?.(part)).some(Boolean);
  }

  async keepUnused(ranges: readonly PatchRange[], checked: readonly PatchRange[] = []): Promise<void> {
    if (ranges.length === 0) return;
    const drained = new AbortController();
    void Promise.allSettled(ranges.flatMap((range) => this.#readings.get(range)?.reads ?? [])).then(() =>
      drained.abort(),
    );
    await sleep(MAX_DRAIN_MILLISECONDS, drained.signal).catch(() => {});
    // The run has failed already, and bytes that cannot be kept are only downloaded again.
    await this.#keep(ranges, (range) => this.#readings.get(range)?.downloaded ?? [])
      .then(() => this.#markChecked(checked))
      .catch(() => {});
  }

  async keepChecked(ranges: readonly PatchRange[]): Promise<void> {
    await this.#keep(ranges, (range) => [extentOf(range)]);
    this.#markChecked(ranges);
  }

  hasChecked(patch: number, offset: number, length: number): boolean {
    return this.patches[patch].isChecked({ offset, length });
  }

  #markChecked(ranges: readonly PatchRange[]): void {
    for (const patch of new Set(ranges.map((range) => range.patch))) {
      this.patches[patch].markChecked(ranges.filter((range) => range.patch === patch).map(extentOf));
    }
  }

  async #keep(ranges: readonly PatchRange[], partsOf: (range: PatchRange) => Extent[]): Promise<void> {
    for (const patch of new Set(ranges.map((range) => range.patch))) {
      const pieces = ranges
        .filter((range) => range.patch === patch)
        .flatMap((range) => partsOf(range).map((part) => ({ offset: part.offset, bytes: bytesAt(range, part) })));
      if (pieces.length === 0) continue;
      await this.#store.lock();
      await this.patches[patch].add(pieces);
    }
  }

  async #readStored(range: PatchRange, part: StoredExtent, reading: Reading, context: ReadContext): Promise<void> {
    try {
      await readRanges(this.#files, [{ patch: range.patch, offset: part.at, into: bytesAt(range, part) }], context)[0];
    } catch {
      throwIfCancelled(context.signal);
      this.patches[range.patch].drop(part);
      await readRanges(this.#source, [partOf(range, part, reading)], context)[0];
    }
  }

  /** A source tells the reads of one run by this object, so it must stay the same. */
  #drainingRunOf(run: Run): Run {
    const draining = this.#drainingRuns.get(run) ?? run.child({ drainsOnStop: true });
    this.#drainingRuns.set(run, draining);
    return draining;
  }
}

function partOf(range: PatchRange, part: Extent, { downloaded }: Reading): PatchRange {
  const onDownloaded = (offset: number, length: number): void => {
    const last = downloaded.at(-1);
    if (last && endOf(last) === offset) last.length += length;
    else downloaded.push({ offset, length });
  };
  return { patch: range.patch, offset: part.offset, into: bytesAt(range, part), onDownloaded };
}

/** Bytes that were expected from the network may come from a folder that is tried first. */
function countLocalBytes(readings: readonly Reading[], meter: ProgressMeter): void {
  for (const { asked, found, downloaded } of readings) {
    const fromFolder = downloaded.length === 0 ? sumOf(asked, ({ into }) => into.length) : 0;
    meter.bytesReadLocally += fromFolder + sumOf(found, ({ length }) => length);
    if (meter.bytesToDownload) meter.bytesToDownload -= fromFolder;
  }
}
