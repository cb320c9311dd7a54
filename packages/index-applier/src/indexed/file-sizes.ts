import { pathKey } from "@zipatch/common";
import type { Plan, Target } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import type { Selection } from "../selection.ts";

/** By its key, the size of each file that a plan knows and the install has. */
export type FileSizes = ReadonlyMap<string, number>;

export async function measureFiles(plan: Plan, { initialTree, install, run }: Workspace): Promise<FileSizes> {
  const sizes = new Map<string, number>();
  for (const { path } of [...plan.targets, ...(plan.inherited ?? [])]) {
    await run.yieldIfDue();
    const node = await initialTree.find(path);
    if (node?.kind === "file") sizes.set(pathKey(path), await install.sizeOf(node.path));
  }
  return sizes;
}

/**
 * The size that a file must have at least before `firstPatch`. It is `undefined` if a later patch makes the file
 * afresh.
 */
function sizeBefore({ createdBy, emptiedBy = 0, regions }: Target, firstPatch: number): number | undefined {
  if (Math.max(createdBy, emptiedBy) >= firstPatch) return undefined;
  const { table, firstRow } = regions;
  for (let row = firstRow + regions.length - 1; row >= firstRow; row--) {
    if (table.patch[row] < firstPatch) return table.offset[row] + table.length[row];
  }
  return 0;
}

/** The files that are missing, edited, or shorter than the install's version says. */
export interface Shortfall {
  /** The plan has every byte of these files, so it can write them again. */
  repairable: Set<Target>;
  /** These have lost bytes from before the plan's base. */
  lost: string[];
}

export function findShortfall(
  plan: Plan,
  firstPatch: number,
  sizes: FileSizes,
  selection: Selection,
  edited: readonly Target[] = [],
): Shortfall {
  const isShort = (path: string, size: number | undefined): boolean =>
    size !== undefined && (sizes.get(pathKey(path)) ?? -1) < size && selection.includesTarget(path);
  const short = [...edited, ...plan.targets.filter((target) => isShort(target.path, sizeBefore(target, firstPatch)))];
  const isRepairable = ({ emptiedBy }: Target): boolean => plan.baseVersion === undefined || emptiedBy !== undefined;
  const shortOfBase = (plan.inherited ?? []).filter(({ path, size }) => isShort(path, size));
  const lost = [...short.filter((target) => !isRepairable(target)), ...shortOfBase].map(({ path }) => path);
  return { repairable: new Set(short.filter(isRepairable)), lost: [...new Set(lost)] };
}

/**
 * Finds missing files of which a plan with a base has only parts. They may be new, or the install may have lost them. A
 * tail lists the files of its base, and so needs no such guess.
 */
export function perhapsLost(plan: Plan, sizes: FileSizes, selection: Selection): string[] {
  if (plan.baseVersion === undefined || plan.inherited) return [];
  const hasHoles = ({ regions: { table, firstRow, length, end } }: Target): boolean =>
    table.length.subarray(firstRow, firstRow + length).reduce((sum, bytes) => sum + bytes, 0) < end;
  return plan.targets
    .filter((target) => target.emptiedBy === undefined && !sizes.has(pathKey(target.path)) && hasHoles(target))
    .map(({ path }) => path)
    .filter(selection.includesTarget);
}

export function describeLoss(paths: readonly string[]): string {
  return `${paths[0]}${paths.length > 1 ? ` (and ${paths.length - 1} more)` : ""} is missing or cut short.`;
}

export const partialWriteWarning = (paths: readonly string[]): string =>
  `${describeLoss(paths)} This run writes only part of it. Repair with a plan of the whole chain.`;
