import { hasCode, type RunOptions } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import { isAbsent, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import type { Assignment } from "./assignment.ts";
import { changeInstall } from "./carry-out.ts";
import { readByte } from "./region-writer.ts";
import { scanSuspects, suspectAll } from "./scan.ts";
import type { FileWork } from "./work.ts";

const saysGone = (error: unknown): boolean =>
  isAbsent(error) || hasCode(error, "Io") || hasCode(error, "PatchSourceTooShort");

/** Asks the source for the last byte that is needed of each patch. */
async function findGonePatches(
  { plan, work }: Assignment,
  source: PatchSource,
  { signal }: RunOptions,
): Promise<Set<number>> {
  const { table } = plan;
  const lastBytes = new Map<number, number>();
  for (const row of work.files.flatMap(({ rows }) => rows).filter((each) => table.hasSource(each))) {
    const last = table.sourceOffset[row] + table.sourceLength[row] - 1;
    lastBytes.set(table.patch[row], Math.max(last, lastBytes.get(table.patch[row]) ?? 0));
  }
  const gone = new Set<number>();
  for (const [patch, offset] of lastBytes) {
    const fetcher = new RegionFetcher(source, plan.patches, { signal });
    try {
      await readByte(fetcher, patch, offset);
    } catch (error) {
      if (!saysGone(error)) throw error;
      gone.add(patch);
    } finally {
      fetcher.close();
    }
  }
  return gone;
}

function describeRest(plan: Plan, gone: Set<number>, left: readonly FileWork[]): string {
  const patches = [...gone].sort((a, b) => a - b).map((patch) => plan.patches[patch].name);
  const files = left.map(({ target }) => target.path);
  return `All else is mended. Without ${patches.join(", ")}, these stay damaged: ${files.join(", ")}.`;
}

/** After a repair has failed for want of some patches, mends all that the others hold. Gives the error to report. */
export async function salvage(
  error: unknown,
  assignment: Assignment,
  workspace: Workspace,
  source: PatchSource,
  options: RunOptions & ThreadOptions,
): Promise<unknown> {
  const isRefusal = hasCode(error, "Io") && error.paths !== undefined;
  const gone = saysGone(error) && !isRefusal ? await findGonePatches(assignment, source, options) : new Set<number>();
  if (gone.size === 0) return error;
  const { plan } = assignment;
  const isToBeHad = (row: number): boolean => !plan.table.hasSource(row) || !gone.has(plan.table.patch[row]);
  const { files } = await scanSuspects(plan, assignment.work.files.map(suspectAll), workspace, options);
  const left = files.filter(({ rows }) => !rows.every(isToBeHad));
  // A file that nothing can be had for is left as it is, and not made or lengthened with zeros.
  const mendable = files
    .filter((file) => !left.includes(file) || file.rows.some((row) => plan.table.hasSource(row) && isToBeHad(row)))
    .map((file) => ({ ...file, rows: file.rows.filter(isToBeHad) }));
  const fetcher = new RegionFetcher(source, plan.patches, options);
  const rest = { ...assignment, work: { ...assignment.work, files: mendable } };
  await assignment.record.note(assignment.entry);
  await changeInstall(rest, workspace, fetcher, options).finally(() => fetcher.close());
  (error as Error).message += ` ${describeRest(plan, gone, left)}`;
  return error;
}
