import { hasCode, type Run } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import { isAbsent, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import type { Workspace } from "../install/workspace.ts";
import type { Operation } from "./operation.ts";
import { readByte } from "./region-writer.ts";
import { changeInstall } from "./run-operation.ts";
import { scanFiles, scanWhole } from "./scan.ts";
import type { FileWork } from "./work.ts";

const saysGone = (error: unknown): boolean =>
  isAbsent(error) || hasCode(error, "Io") || hasCode(error, "PatchSourceTooShort");

/** Asks the source for the last byte that is needed of each patch. */
async function findGonePatches({ plan, work }: Operation, source: PatchSource, run: Run): Promise<Set<number>> {
  const { table } = plan;
  const lastBytes = new Map<number, number>();
  for (const row of work.files.flatMap(({ rows }) => rows).filter((each) => table.hasSource(each))) {
    const last = table.sourceOffset[row] + table.sourceLength[row] - 1;
    lastBytes.set(table.patch[row], Math.max(last, lastBytes.get(table.patch[row]) ?? 0));
  }
  const gone = new Set<number>();
  for (const [patch, offset] of lastBytes) {
    const fetcher = new RegionFetcher(source, plan.patches, run.silent());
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

/**
 * A repair has failed because some patches are gone. This repairs all that it can from the other patches, and returns
 * the error with a list of what stays damaged.
 */
export async function salvage(
  error: unknown,
  operation: Operation,
  workspace: Workspace,
  source: PatchSource,
): Promise<unknown> {
  const isRefusal = hasCode(error, "Io") && error.paths !== undefined;
  const gone =
    saysGone(error) && !isRefusal ? await findGonePatches(operation, source, workspace.run) : new Set<number>();
  if (gone.size === 0) return error;
  const { plan } = operation;
  const isAvailable = (row: number): boolean => !plan.table.hasSource(row) || !gone.has(plan.table.patch[row]);
  const { files } = await scanFiles(plan, operation.work.files.map(scanWhole), workspace.reread());
  const left = files.filter(({ rows }) => !rows.every(isAvailable));
  // Skip a file for which no bytes are available, so that it is not created or lengthened with zeros.
  const repairable = files
    .filter((file) => !left.includes(file) || file.rows.some((row) => plan.table.hasSource(row) && isAvailable(row)))
    .map((file) => ({ ...file, rows: file.rows.filter(isAvailable) }));
  const fetcher = new RegionFetcher(source, plan.patches, workspace.run);
  const rest = { ...operation, work: { ...operation.work, files: repairable } };
  await operation.record.note(operation.entry);
  await changeInstall(rest, workspace, fetcher, {}).finally(() => fetcher.close());
  (error as Error).message += ` ${describeRest(plan, gone, left)}`;
  return error;
}
