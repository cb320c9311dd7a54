import { ancestorsOf, type Extent, type FsOp, type Plan, pathKey, sumOf, type Target } from "@zipatch/format/internal";
import type { Selection } from "../selection.ts";
import type { RepairManifest } from "../verify/manifest.ts";

/** What a run does to one file. */
export interface FileWork {
  targetIndex: number;
  target: Target;
  /** Whether the file is emptied first. */
  empties: boolean;
  /** Whether a longer file is cut to the plan's size. */
  cuts: boolean;
  /** The least size that it must have already, where the work builds on what the install holds. */
  needsSize: number | undefined;
  /** The regions to write, as rows of the plan's table. */
  rows: number[];
  /** Ranges between regions that must be zeros again. */
  gaps: readonly Extent[];
}

export interface Work {
  fsOps: readonly FsOp[];
  files: FileWork[];
}

const bytesOfRows = ({ table }: Plan, rows: readonly number[]): number => sumOf(rows, (row) => table.length[row]);

export const bytesOfWork = (plan: Plan, files: readonly FileWork[]): number =>
  sumOf(files, ({ rows, gaps }) => bytesOfRows(plan, rows) + sumOf(gaps, ({ length }) => length));

/** What an install needs that has the patches before `firstPatch`. */
export function workToUpdate(plan: Plan, firstPatch: number, selection: Selection): Work {
  const files: FileWork[] = [];
  for (const [targetIndex, target] of plan.targets.entries()) {
    const { path, createdBy, emptiedBy = -1, regions } = target;
    const rows: number[] = [];
    let inheritedEnd = 0;
    for (let row = regions.firstRow; row < regions.firstRow + regions.length; row++) {
      if (plan.table.patch[row] >= firstPatch) rows.push(row);
      else inheritedEnd = plan.table.offset[row] + plan.table.length[row];
    }
    const [empties, isNew] = [emptiedBy >= firstPatch, createdBy >= firstPatch];
    if ((rows.length > 0 || empties || isNew) && selection.includesTarget(path)) {
      files.push({
        targetIndex,
        target,
        empties,
        cuts: false,
        needsSize: empties || isNew ? undefined : inheritedEnd,
        rows,
        gaps: [],
      });
    }
  }
  return { fsOps: plan.fsOps.filter(({ patch }) => patch >= firstPatch), files };
}

/** The `fsOps` that make the folders which the chain leaves behind. */
function lastingFolders(fsOps: readonly FsOp[]): FsOp[] {
  const folders = new Map<string, FsOp>();
  for (const op of fsOps) {
    if (op.kind === "deleteFolder") folders.delete(pathKey(op.path));
    if (op.kind !== "ensureFolder" && op.kind !== "makeTree") continue;
    for (const path of [op.path, ...ancestorsOf(op.path)].reverse()) {
      if (!folders.has(pathKey(path))) folders.set(pathKey(path), { ...op, path });
    }
  }
  return [...folders.values()];
}

/** What mends the damage in a manifest that `checkManifest` has passed. It deletes nothing. */
export function workToRepair(plan: Plan, manifest: RepairManifest): Work {
  const files = manifest.damaged.map(({ targetIndex, regions, gaps, reason }): FileWork => {
    const target = plan.targets[targetIndex];
    const rows = regions.map((index) => target.regions.firstRow + index);
    const isWhole = target.emptiedBy !== undefined;
    const [empties, needsSize] = [
      isWhole && reason === "unreadable",
      isWhole || plan.baseVersion === undefined ? undefined : 0,
    ];
    return { targetIndex, target, empties, cuts: isWhole, needsSize, rows, gaps };
  });
  return { fsOps: lastingFolders(plan.fsOps), files };
}
