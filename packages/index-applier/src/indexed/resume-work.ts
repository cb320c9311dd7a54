import { type Plan, planCrc32 } from "@zipatch/format/internal";
import { type Checkpoint, type IndexedCheckpoint, isWellFormed } from "../checkpoints/checkpoint.ts";
import type { Workspace } from "../install/workspace.ts";
import { bytesOfWork, type FileWork, type Work } from "./work.ts";

export const isOfPlan = (checkpoint: Checkpoint, plan: Plan): checkpoint is IndexedCheckpoint =>
  checkpoint.kind === "indexed" && isWellFormed(checkpoint) && checkpoint.planCrc32 === planCrc32(plan);

function splitAt({ nextTargetIndex, nextRegionIndex }: IndexedCheckpoint, files: FileWork[]): [FileWork[], FileWork[]] {
  const [done, left]: [FileWork[], FileWork[]] = [[], []];
  for (const file of files) {
    const nextRow = file.target.regions.firstRow + nextRegionIndex;
    if (file.targetIndex !== nextTargetIndex || nextRegionIndex === 0) {
      (file.targetIndex < nextTargetIndex ? done : left).push(file);
    } else {
      done.push({ ...file, rows: file.rows.filter((row) => row < nextRow) });
      left.push({ ...file, empties: false, cuts: file.empties, rows: file.rows.filter((row) => row >= nextRow) });
    }
  }
  return [done, left];
}

async function firstLost(plan: Plan, done: FileWork[], { tree, install }: Workspace): Promise<FileWork | undefined> {
  for (const file of done) {
    const [node, lastRow] = [await tree.find(file.target.path), file.rows.at(-1)];
    const written = lastRow === undefined ? 0 : plan.table.offset[lastRow] + plan.table.length[lastRow];
    if (node?.kind !== "file" || (await install.sizeOf(node.path)) < written) return file;
  }
  return undefined;
}

/** The work that is left after a checkpoint, or the reason why the checkpoint cannot be believed. */
export async function workAfter(
  checkpoint: Checkpoint,
  plan: Plan,
  work: Work,
  run: Pick<IndexedCheckpoint, "from" | "only">,
  workspace: Workspace,
): Promise<{ left: Work; checkpoint: IndexedCheckpoint } | { objection: string }> {
  if (!isOfPlan(checkpoint, plan)) return { objection: "The checkpoint is of another plan." };
  if (JSON.stringify([checkpoint.from, checkpoint.only]) !== JSON.stringify([run.from, run.only])) {
    return { objection: "The checkpoint is of a run from another version, or on other files." };
  }
  const { fsOpsDone, nextTargetIndex, nextRegionIndex, bytesWritten } = checkpoint;
  const [done, files] = splitAt(checkpoint, work.files);
  const isInPlan =
    nextTargetIndex <= plan.targets.length && nextRegionIndex <= (plan.targets[nextTargetIndex]?.regions.length ?? 0);
  if (!isInPlan || bytesWritten !== bytesOfWork(plan, done) || (!fsOpsDone && done.length > 0)) {
    return { objection: "The checkpoint contradicts the plan." };
  }
  const lost = await firstLost(plan, done, workspace);
  if (lost) return { objection: `${lost.target.path} was deleted or cut short after the checkpoint.` };
  return { left: { fsOps: fsOpsDone ? [] : work.fsOps, files }, checkpoint };
}
