import { hasCode, sumOf } from "@zipatch/common";
import { contentOf } from "@zipatch/format/internal";
import { threadsFor } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import { checkContent, type FileCheck, type Inspection } from "./check-content.ts";

/** How many of a file's bytes a check covers. */
export function bytesToCheck({ target, includes }: FileCheck): number {
  const { table, firstRow, length, end } = target.regions;
  if (includes) return sumOf(contentOf(target), ({ region, index }) => (includes(index) ? region.length : 0));
  if (target.emptiedBy !== undefined) return end;
  return sumOf(table.length.subarray(firstRow, firstRow + length), (bytes) => bytes);
}

/** The file as it is before its content is read, or `undefined` if it is missing. */
export async function locateFile(
  { target, includes }: FileCheck,
  { initialTree, install, run }: Workspace,
): Promise<Inspection | undefined> {
  await run.yieldIfDue();
  const blank: Inspection = { target, includes, diskPath: "", size: 0, badRegions: new Set(), badGaps: [] };
  try {
    const node = await initialTree.findFile(target.path);
    return node && { ...blank, diskPath: node.path, ...(await install.stampOf(node.path)) };
  } catch (error) {
    if (!hasCode(error, "Io")) throw error;
    return { ...blank, failure: error };
  }
}

export const isReadable = (inspection: Inspection | undefined): inspection is Inspection =>
  inspection !== undefined && inspection.failure === undefined;

/** Compares files with their targets. Gives a result for each check, which is `undefined` for a missing file. */
export async function inspectFiles(
  checks: readonly FileCheck[],
  workspace: Workspace,
): Promise<(Inspection | undefined)[]> {
  const { run } = workspace;
  const total = sumOf(checks, bytesToCheck);
  const advance = run.track("verify", total);
  const inspections: (Inspection | undefined)[] = [];
  const pool = threadsFor(run, total);
  for (const check of checks) {
    inspections.push(await locateFile(check, workspace));
    if (!isReadable(inspections.at(-1))) advance(bytesToCheck(check));
  }
  await checkContent(inspections.filter(isReadable), workspace, pool, advance);
  return inspections;
}
