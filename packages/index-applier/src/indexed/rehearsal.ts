import {
  backupOfVersionFile,
  type FsOp,
  KIND_MASK,
  type Plan,
  parentOf,
  pathKey,
  type RunOptions,
  sourceUnavailable,
  UNAVAILABLE,
  ZiPatchError,
} from "@zipatch/format/internal";
import prettyBytes from "pretty-bytes";
import { DryInstall } from "../install/dry-install.ts";
import type { Install } from "../install/install.ts";
import { Workspace } from "../install/workspace.ts";
import { pace } from "../pace.ts";
import type { Selection } from "../selection.ts";
import type { FileWork, Work } from "./work.ts";

/** What a run would meet. */
export interface Rehearsal {
  deleted: DryInstall["deleted"];
  /** For each file of the work, its size once the `fsOps` have run. */
  sizes: Map<FileWork, number>;
  /** Whether bytes that the install has now would be lost before any are fetched. */
  destroys: boolean;
}

export async function runFsOps(
  workspace: Workspace,
  plan: Plan,
  fsOps: readonly FsOp[],
  { includes }: Selection,
  signal: AbortSignal | undefined,
): Promise<void> {
  // When they run a second time, a folder that the chain removes may have become a file.
  const passing = new Set(plan.fsOps.flatMap((op) => (op.kind === "deleteFolder" ? [pathKey(op.path)] : [])));
  const mayBeFile = (path: string): boolean => passing.has(pathKey(path));
  for (const [step, op] of fsOps.entries()) {
    await pace(step, signal);
    await workspace.perform(op, { ignoreMissing: true, mayBeFile, includes });
  }
}

/** Plays the work on a dry install, so that a link, an obstacle or a missing source stops the run before it begins. */
export async function rehearse(
  plan: Plan,
  work: Work,
  selection: Selection,
  install: Install,
  { signal, onWarning }: RunOptions,
): Promise<Rehearsal> {
  const dry = new DryInstall(install);
  const workspace = new Workspace(dry);
  await runFsOps(workspace, plan, work.fsOps, selection, signal);
  const sizes = new Map<FileWork, number>();
  const lacking: string[] = [];
  for (const file of work.files) {
    await pace(sizes.size, signal);
    const { path } = file.target;
    const unavailable = file.rows.find((row) => (plan.table.flags[row] & KIND_MASK) === UNAVAILABLE);
    if (unavailable !== undefined) throw sourceUnavailable(path, plan.table.get(unavailable));
    const node = await workspace.tree.findFile(path);
    sizes.set(file, node ? await install.sizeOf(node.path) : 0);
    if (file.needsSize !== undefined && (!node || (sizes.get(file) ?? 0) < file.needsSize)) lacking.push(path);
  }
  if (lacking.length > 0) {
    const others = lacking.length > 1 ? ` (and ${lacking.length - 1} more)` : "";
    onWarning?.(
      `${lacking[0]}${others} is missing or cut short, and this run writes only part of it. Repair with a plan of the whole chain.`,
    );
  }
  if (plan.versionFile !== undefined && selection.globs.length === 0) {
    for (const path of [plan.versionFile, backupOfVersionFile(plan.versionFile)]) await workspace.tree.findFile(path);
  }
  const destroys = dry.deleted.length > 0 || work.files.some((file) => file.empties && sizes.get(file) !== 0);
  return { deleted: dry.deleted, sizes, destroys };
}

export const finalSizeOf = ({ target, empties, cuts }: FileWork, sizeBefore: number): number =>
  empties || cuts ? target.regions.end : Math.max(sizeBefore, target.regions.end);

/** Compares, for each disk, the most that the install will have grown at any point with the room that there is. */
export async function checkSpace({ deleted, sizes }: Rehearsal, install: Install): Promise<void> {
  const volumes = new Map<string, { folder: string; available: number; growth: number; needed: number }>();
  const spaces = new Map<string, { volume: string; bytes: number }>();
  const grow = async (path: string, bytes: number): Promise<void> => {
    const folder = parentOf(path);
    const space = spaces.get(folder) ?? (await install.freeSpace(folder));
    const volume = volumes.get(space.volume) ?? { folder, available: space.bytes, growth: 0, needed: 0 };
    spaces.set(folder, space);
    volumes.set(space.volume, volume);
    volume.growth += bytes;
    volume.needed = Math.max(volume.needed, volume.growth);
  };
  for (const { path, size = 0 } of deleted) await grow(path, -size);
  for (const [file, size] of sizes) await grow(file.target.path, finalSizeOf(file, size) - size);
  for (const { folder, available, needed } of volumes.values()) {
    if (needed <= available) continue;
    const figures = `needs ${prettyBytes(needed)} (${needed} bytes) more and has ${prettyBytes(available)} (${available} bytes) free`;
    const message = `The disk of ${folder || "the install"} ${figures}. Free some space and run again.`;
    throw new ZiPatchError("InsufficientSpace", message, { path: folder, needed, available });
  }
}
