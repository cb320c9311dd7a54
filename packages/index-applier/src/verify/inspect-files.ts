import { hasCode, type RunOptions, sumOf, trackProgress } from "@zipatch/common";
import { contentOf } from "@zipatch/format/internal";
import { type ThreadOptions, withPool } from "@zipatch/workers";
import type { InstallTree } from "../install/install-tree.ts";
import type { OpenedInstall } from "../install/open-install.ts";
import { pace } from "../pace.ts";
import { checkContent, type Inspection, type Question } from "./check-content.ts";

/** How many of a file's bytes a question is about. */
export function bytesInQuestion({ target, asks }: Question): number {
  const { table, firstRow, length, end } = target.regions;
  if (asks) return sumOf(contentOf(target), ({ region, index }) => (asks(index) ? region.length : 0));
  if (target.emptiedBy !== undefined) return end;
  return sumOf(table.length.subarray(firstRow, firstRow + length), (bytes) => bytes);
}

/** The file as it is before its content is read, or `undefined` if it is missing. */
export async function locateFile(
  { target, asks }: Question,
  tree: InstallTree,
  install: OpenedInstall,
): Promise<Inspection | undefined> {
  const blank: Inspection = { target, asks, diskPath: "", size: 0, badRegions: new Set(), badGaps: [] };
  try {
    const node = await tree.findFile(target.path);
    return node && { ...blank, diskPath: node.path, ...(await install.stampOf(node.path)) };
  } catch (error) {
    if (!hasCode(error, "Io")) throw error;
    return { ...blank, failure: error };
  }
}

export const isReadable = (inspection: Inspection | undefined): inspection is Inspection =>
  inspection !== undefined && inspection.failure === undefined;

/** Compares files with their targets. Gives a result for each question, which is `undefined` for a missing file. */
export async function inspectFiles(
  questions: readonly Question[],
  tree: InstallTree,
  install: OpenedInstall,
  options: RunOptions & ThreadOptions,
): Promise<(Inspection | undefined)[]> {
  const { signal } = options;
  const total = sumOf(questions, bytesInQuestion);
  const advance = trackProgress(options, "verify", total);
  const inspections: (Inspection | undefined)[] = [];
  await withPool(total, options, async (pool) => {
    for (const question of questions) {
      await pace(inspections.length, signal);
      inspections.push(await locateFile(question, tree, install));
      if (!isReadable(inspections.at(-1))) advance(bytesInQuestion(question));
    }
    await checkContent(inspections.filter(isReadable), { install, pool, signal }, advance);
  });
  return inspections;
}
