import { pathKey } from "@zipatch/common";
import { type Extent, endOf } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import type { Footprint, SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { withFile } from "../install/file-access.ts";
import type { FileStamp } from "../install/install.ts";
import { MAX_OPEN_FILES } from "../install/open-files.ts";
import type { Workspace } from "../install/workspace.ts";

type Ranges = NonNullable<Footprint["ranges"]>;

const RANGES_PER_FILE = 4;
const RANGE_BYTES = 1024;

/** The files that a sequential run has written since its last version, for its stored checkpoints. */
export class WrittenFiles {
  readonly #workspace: Workspace;
  /** By key, the least recently written first. A closed file's stamp is kept. */
  readonly #files = new Map<string, { path: string; ranges: Ranges; stamp?: FileStamp }>();

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  /** Goes on from a checkpoint that is believed. */
  restore(footprints: readonly Footprint[]): void {
    for (const { path, ranges } of footprints) if (ranges) this.#files.set(pathKey(path), { path, ranges });
  }

  /** `content` is all that was written to the extent, where that is at hand. */
  noteWrite(path: string, extent: Extent, content?: Uint8Array): void {
    const key = pathKey(path);
    const isUntouched = (range: Extent): boolean => endOf(range) <= extent.offset || range.offset >= endOf(extent);
    const ranges = this.#files.get(key)?.ranges.filter(isUntouched) ?? [];
    const tail = content?.subarray(-RANGE_BYTES);
    if (tail?.length) {
      ranges.push({ offset: endOf(extent) - tail.length, length: tail.length, crc32: nativeCodec.crc32(tail) });
    }
    this.#files.delete(key);
    this.#files.set(key, { path, ranges: ranges.slice(-RANGES_PER_FILE) });
  }

  forget(path: string): void {
    this.#files.delete(pathKey(path));
  }

  async forgetDeleted(): Promise<void> {
    for (const [key, { path }] of this.#files) if (!(await this.#workspace.tree.find(path))) this.#files.delete(key);
  }

  /** Called once a version is written. That version then stands for the files, so the list starts afresh. */
  clear(): void {
    this.#files.clear();
  }

  async collect(versionFiles: readonly string[]): Promise<Footprint[]> {
    const footprints: Footprint[] = [];
    const files = [...this.#files.values()];
    for (const [place, file] of files.entries()) {
      const isOpen = this.#workspace.files.isOpen(file.path);
      const stamp = file.stamp ?? (await this.#stampOf(file.path));
      if (!isOpen) file.stamp = stamp;
      const isRecent = place >= files.length - MAX_OPEN_FILES;
      if (stamp) footprints.push({ path: file.path, ...stamp, ranges: isRecent ? file.ranges : [] });
    }
    for (const path of versionFiles) {
      const stamp = await this.#stampOf(path);
      if (stamp) footprints.push({ path, ...stamp });
    }
    return footprints;
  }

  /** The run goes on meanwhile, and may delete the file. */
  #stampOf(path: string): Promise<FileStamp | undefined> {
    return this.#workspace.stampOf(path).catch(() => undefined);
  }
}

async function rangesHold(path: string, ranges: Ranges, { tree, install }: Workspace): Promise<boolean> {
  return withFile(install, (await tree.find(path))?.path ?? path, "read", async (file) => {
    for (const { offset, length, crc32 } of ranges) {
      const bytes = new Uint8Array(Math.min(length, RANGE_BYTES));
      if ((await file.read(offset, bytes)) < length || nativeCodec.crc32(bytes) !== crc32) return false;
    }
    return ranges.length > 0;
  });
}

/**
 * Whether a file is as the checkpoint's run left it. A killed run has written past its checkpoint, so a newer time is
 * expected, and the recorded ranges decide.
 */
async function isAsLeft(
  footprint: Footprint,
  now: FileStamp,
  isAtRest: boolean,
  workspace: Workspace,
): Promise<boolean> {
  const { path, size, modified, ranges } = footprint;
  const keepsTimes = modified !== undefined && now.modified !== undefined;
  if (keepsTimes && now.size === size && now.modified === modified) return true;
  if (!keepsTimes) return ranges ? rangesHold(path, ranges, workspace) : now.size === size;
  return !isAtRest && ranges !== undefined && (now.modified ?? 0) >= modified && rangesHold(path, ranges, workspace);
}

/**
 * Finds a file that has changed since a stored checkpoint. `isLost` means that it lacks bytes of earlier patches too.
 */
export async function findChangedFile(
  { footprints = [], isAtRest = false }: SequentialCheckpoint,
  workspace: Workspace,
): Promise<{ path: string; isLost: boolean } | undefined> {
  let changed: string | undefined;
  for (const footprint of footprints) {
    const { path, size, ranges } = footprint;
    const now = await workspace.stampOf(path);
    if (ranges && isAtRest && (now?.size ?? -1) < size) return { path, isLost: true };
    if (ranges && !now) return { path, isLost: true };
    if (!now || !(await isAsLeft(footprint, now, isAtRest, workspace))) changed ??= path;
  }
  return changed === undefined ? undefined : { path: changed, isLost: false };
}
