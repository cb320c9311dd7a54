// Decides how much of a checkpoint can be trusted. It must be of the same plan, start and files, and each file must be
// as the checkpoint's run left it. A file that has changed since is scanned instead.
import { type Plan, planCrc32, type VersionChain } from "@zipatch/format/internal";
import { type Checkpoint, type IndexedCheckpoint, isWellFormed } from "../checkpoints/checkpoint.ts";
import type { FileStamp } from "../install/install.ts";
import type { Workspace } from "../install/workspace.ts";
import { crcOfJson } from "../state/checksummed-json.ts";
import { countAtStart } from "../state/start-label.ts";
import { bytesOfWork, type FileWork } from "./work.ts";

/** How far a run had come with one file, according to its checkpoint. */
interface FileProgress {
  doneRows: number;
  isFinished: boolean;
  /** Whether the file is as the run left it. */
  isTrusted: boolean;
}

export interface Resumption {
  checkpoint: IndexedCheckpoint;
  /** For the files that the run had reached. */
  progress: Map<FileWork, FileProgress>;
}

export const isOfPlan = (checkpoint: Checkpoint, plan: Plan): checkpoint is IndexedCheckpoint =>
  checkpoint.kind === "indexed" && isWellFormed(checkpoint) && checkpoint.planCrc32 === planCrc32(plan);

/** Those of the files that lie before a checkpoint's place, or at it. */
function filesReached({ nextTargetIndex, nextRegionIndex }: IndexedCheckpoint, files: readonly FileWork[]): FileWork[] {
  const end = nextRegionIndex > 0 ? nextTargetIndex + 1 : nextTargetIndex;
  return files.filter(({ targetIndex }) => targetIndex < end);
}

function rowsDone({ nextTargetIndex, nextRegionIndex }: IndexedCheckpoint, file: FileWork): number[] {
  const nextRow = file.target.regions.firstRow + nextRegionIndex;
  return file.targetIndex < nextTargetIndex ? file.rows : file.rows.filter((row) => row < nextRow);
}

/** What an update sets out to do. */
export interface UpdateScope {
  chain: VersionChain;
  firstPatch: number;
  only: string[];
  files: readonly FileWork[];
}

/** Says why a checkpoint does not fit this update, or gives `undefined` if it fits. */
export function findMismatch(checkpoint: Checkpoint, plan: Plan, update: UpdateScope): string | undefined {
  if (!isOfPlan(checkpoint, plan)) return "The checkpoint is of another plan.";
  const isSameScope = JSON.stringify(checkpoint.only) === JSON.stringify(update.only);
  if (countAtStart(update.chain, checkpoint.from) !== update.firstPatch || !isSameScope) {
    return "The checkpoint is of a run from another version, or on other files.";
  }
  const { fsOpsDone, nextTargetIndex, nextRegionIndex, bytesWritten } = checkpoint;
  const done = filesReached(checkpoint, update.files).map((file) => ({ ...file, rows: rowsDone(checkpoint, file) }));
  const regionCount = plan.targets[nextTargetIndex]?.regions.length ?? 0;
  const isInPlan = nextTargetIndex <= plan.targets.length && nextRegionIndex <= regionCount;
  const addsUp = bytesWritten === bytesOfWork(plan, done) && (fsOpsDone || done.length === 0);
  return isInPlan && addsUp ? undefined : "The checkpoint contradicts the plan.";
}

const checksumOf = (stamp: FileStamp | undefined): number | null =>
  stamp?.modified === undefined ? null : crcOfJson([stamp.size, stamp.modified]);

function resumption(checkpoint: IndexedCheckpoint, reached: FileWork[], beliefs: boolean[]): Resumption {
  const progress = reached.map((file, place): [FileWork, FileProgress] => {
    const isFinished = file.targetIndex < checkpoint.nextTargetIndex;
    return [file, { doneRows: rowsDone(checkpoint, file).length, isFinished, isTrusted: beliefs[place] }];
  });
  return { checkpoint, progress: new Map(progress) };
}

/** Trusts a stored checkpoint for each file that still has the size and time that the checkpoint recorded. */
export async function resumeStored(
  checkpoint: IndexedCheckpoint,
  files: readonly FileWork[],
  workspace: Workspace,
): Promise<Resumption> {
  const reached = filesReached(checkpoint, files);
  const beliefs: boolean[] = [];
  for (const [place, { target }] of reached.entries()) {
    const mark = checksumOf(await workspace.stampOf(target.path));
    beliefs.push(mark !== null && mark === checkpoint.stamps?.[place]);
  }
  return resumption(checkpoint, reached, beliefs);
}

/** Trusts a checkpoint that the caller gives, unless a file is missing or too short. It then returns the reason. */
export async function resumeGiven(
  checkpoint: IndexedCheckpoint,
  { table }: Plan,
  files: readonly FileWork[],
  workspace: Workspace,
): Promise<Resumption | string> {
  const reached = filesReached(checkpoint, files);
  for (const file of reached) {
    const lastRow = rowsDone(checkpoint, file).at(-1);
    const written = lastRow === undefined ? 0 : table.offset[lastRow] + table.length[lastRow];
    const size = (await workspace.stampOf(file.target.path))?.size ?? -1;
    if (size < written) return `${file.target.path} was deleted or cut short after the checkpoint.`;
  }
  return resumption(
    checkpoint,
    reached,
    reached.map(() => true),
  );
}

/** Gives a function that adds to a checkpoint the stamps that `resumeStored` looks for. */
export function stamper(
  files: readonly FileWork[],
  workspace: Workspace,
): (checkpoint: IndexedCheckpoint) => Promise<IndexedCheckpoint> {
  const finalStamps = new Map<FileWork, number | null>();
  return async (checkpoint) => {
    const stamps: (number | null)[] = [];
    for (const file of filesReached(checkpoint, files)) {
      const { path } = file.target;
      const canChange = file.targetIndex === checkpoint.nextTargetIndex || workspace.files.isOpen(path);
      const mark = finalStamps.get(file) ?? checksumOf(await workspace.stampOf(path));
      if (!canChange) finalStamps.set(file, mark);
      stamps.push(mark);
    }
    return { ...checkpoint, stamps };
  };
}
