// Plays an operation on an install that only records changes. That shows what would be deleted, how much space is
// needed and which files are held, before anything real is changed.

import { backupOfVersionFile, KIND_MASK, type Plan, sourceUnavailable, UNAVAILABLE } from "@zipatch/format/internal";
import { type BlockedFile, findBlocked } from "../guards/blocked-files.ts";
import { type DryInstall, dryInstall } from "../install/dry-install.ts";
import { Workspace } from "../install/workspace.ts";
import { runFsOps, straysAmong } from "./fs-ops.ts";
import type { Operation } from "./operation.ts";
import type { FileWork } from "./work.ts";

/** What a run would do, and what would stop it. */
export interface Simulation {
  deleted: DryInstall["deleted"];
  /** In a repair, the deleted files that the plan does not know. An update is expected to delete old files. */
  strays: string[];
  /** For each file of the work, its size once the `fsOps` have run. */
  sizes: Map<FileWork, number>;
  /** By how much each file changes its size, in order. */
  growth: [path: string, bytes: number][];
  blocked: BlockedFile[];
  /** Whether bytes that the install has now would be lost before any are fetched. */
  destroys: boolean;
}

export const finalSizeOf = ({ target, empties, cuts }: FileWork, sizeBefore: number): number =>
  empties || cuts ? target.regions.end : Math.max(sizeBefore, target.regions.end);

function refuseUnavailable({ table }: Plan, { target, rows }: FileWork): void {
  const unavailable = rows.find((row) => (table.flags[row] & KIND_MASK) === UNAVAILABLE);
  if (unavailable !== undefined) throw sourceUnavailable(target.path, table.get(unavailable));
}

function versionFilesWritten({ plan: { versionFile }, ending, record }: Operation): string[] {
  const isWritten = versionFile !== undefined && "version" in ending && ending.version !== record.version;
  return isWritten ? [versionFile, backupOfVersionFile(versionFile)] : [];
}

/** Plays the work on a dry install, so that a link, an obstacle or a missing source stops the run before it begins. */
export async function simulate(operation: Operation, workspace: Workspace, triesFiles = true): Promise<Simulation> {
  const { plan, work, selection } = operation;
  const { install, run } = workspace;
  const dry = dryInstall(install);
  const stage = new Workspace(dry, run);
  await runFsOps(stage, plan, work, selection.includes);
  const sizes = new Map<FileWork, number>();
  for (const file of work.files) {
    await run.yieldIfDue();
    refuseUnavailable(plan, file);
    install.checkName(file.target.path);
    const node = await stage.tree.findFile(file.target.path);
    sizes.set(file, node ? await install.sizeOf(node.path) : 0);
  }
  const versionFiles = versionFilesWritten(operation);
  for (const path of versionFiles) await stage.tree.findFile(path);

  const { deleted } = dry;
  const changes = {
    written: work.files.map(({ target }) => target.path),
    removed: [...deleted.map(({ path }) => path), ...versionFiles],
  };
  const growth: Simulation["growth"] = deleted.map(({ path, size = 0 }) => [path, -size]);
  for (const [file, size] of sizes) growth.push([file.target.path, finalSizeOf(file, size) - size]);
  const destroys = deleted.length > 0 || work.files.some((file) => file.empties && sizes.get(file) !== 0);
  const strays = operation.start ? [] : straysAmong(deleted, plan, work.fsOps);
  return { deleted, strays, sizes, growth, destroys, blocked: triesFiles ? await findBlocked(workspace, changes) : [] };
}
