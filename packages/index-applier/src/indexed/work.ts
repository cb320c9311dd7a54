import { type CooperativeTask, sumOf } from "@zipatch/common";
import type { Extent, FsOp, Plan, Target, Timeline } from "@zipatch/format/internal";
import type { Selection } from "../selection.ts";
import type { RepairManifest } from "../verify/manifest.ts";
import { fsOpsAfter, remainingFolders } from "./fs-ops.ts";

/** What a run does to one file. */
export interface FileWork {
  targetIndex: number;
  target: Target;
  /** Whether the file is emptied first. */
  empties: boolean;
  /** Whether a longer file is cut to the plan's size. */
  cuts: boolean;
  /** The regions to write, as rows of the plan's table, in order. */
  rows: number[];
  /** Ranges between regions that must be zeros again. */
  gaps: readonly Extent[];
}

export interface Work {
  fsOps: readonly FsOp[];
  /** In the order of the plan's targets. */
  files: FileWork[];
  /** The keys of files that the `fsOps` leave alone, because they hold bytes that are wanted. */
  spared?: ReadonlySet<string>;
}

export function bytesOfWork({ table }: Plan, files: readonly FileWork[]): number {
  let bytes = 0;
  for (const { rows, gaps } of files) {
    for (let place = 0; place < rows.length; place++) bytes += table.length[rows[place]];
    for (const { length } of gaps) bytes += length;
  }
  return bytes;
}

export function rowsOf(files: readonly Pick<FileWork, "rows">[]): Uint32Array {
  const all = new Uint32Array(sumOf(files, ({ rows }) => rows.length));
  let count = 0;
  for (const { rows } of files) {
    all.set(rows, count);
    count += rows.length;
  }
  return all;
}

/** The array is made at full length and then cut, because growing one to millions of rows takes seconds. */
function rowsFrom(firstPatch: number, { table, firstRow, length }: Timeline): number[] {
  const rows = new Array<number>(length);
  let count = 0;
  for (let row = firstRow; row < firstRow + length; row++) if (table.patch[row] >= firstPatch) rows[count++] = row;
  rows.length = count;
  return rows;
}

/** What one file needs in an install that has the patches before `firstPatch`, if anything. */
export function workOnFile({ targets }: Plan, targetIndex: number, firstPatch: number): FileWork | undefined {
  const target = targets[targetIndex];
  const { createdBy, emptiedBy, regions } = target;
  const rows = rowsFrom(firstPatch, regions);
  const isNew = createdBy >= firstPatch;
  // Empty a new file too. A repair or a restored backup may have left an older file of that name.
  const empties = emptiedBy !== undefined && (emptiedBy >= firstPatch || isNew);
  return rows.length > 0 || empties || isNew
    ? { targetIndex, target, empties, cuts: false, rows, gaps: [] }
    : undefined;
}

/** What an install needs that has the patches before `firstPatch`. */
export function workToUpdate(plan: Plan, firstPatch: number, selection: Selection): Work {
  const files = plan.targets.flatMap(({ path }, targetIndex) => {
    return selection.includesTarget(path) ? (workOnFile(plan, targetIndex, firstPatch) ?? []) : [];
  });
  return { fsOps: fsOpsAfter(plan, firstPatch), files };
}

/** What mends the damage in a manifest that `checkManifestInSteps` has passed. It deletes nothing. */
export function* workToRepairInSteps(plan: Plan, manifest: RepairManifest): CooperativeTask<Work> {
  const files: FileWork[] = [];
  for (const { targetIndex, regions, gaps, reason } of manifest.damaged) {
    const target = plan.targets[targetIndex];
    const { firstRow } = target.regions;
    const rows = regions.map((index) => firstRow + index);
    const isWhole = target.emptiedBy !== undefined;
    files.push({ targetIndex, target, empties: isWhole && reason === "unreadable", cuts: isWhole, rows, gaps });
    yield;
  }
  return { fsOps: remainingFolders(plan.fsOps), files };
}
