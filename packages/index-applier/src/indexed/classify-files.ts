import { pathKey } from "@zipatch/common";
import type { FsOp, Plan, Target } from "@zipatch/format/internal";
import type { FileSizes } from "./file-sizes.ts";
import { deletesFiles, remainingFolders } from "./fs-ops.ts";
import type { Resumption } from "./resume-work.ts";
import { type ScanRequest, scanWhole } from "./scan.ts";
import { type FileWork, workOnFile } from "./work.ts";

interface KnownState {
  /** Whether every file must be scanned, unless a checkpoint shows that it is finished. */
  scansAll: boolean;
  /** Files that are missing or short, and so need the earlier patches' work too. */
  repairable: ReadonlySet<Target>;
  resumption: Resumption | undefined;
  sizes: FileSizes;
}

interface ClassifiedFiles {
  /** Written without a look at what is there. */
  files: FileWork[];
  toScan: ScanRequest[];
  /** The keys of the files that a checkpoint shows to be right so far. They must not be deleted. */
  spared: string[];
}

/** Sorts an update's files into those that are done, those to write, and those to read first. */
export function classifyFiles(plan: Plan, fullWork: readonly FileWork[], known: KnownState): ClassifiedFiles {
  const { scansAll, repairable, resumption, sizes } = known;
  const classified: ClassifiedFiles = { files: [], toScan: [], spared: [] };
  const request = (each: ScanRequest): void => {
    if (sizes.has(pathKey(each.file.target.path))) classified.toScan.push(each);
    else classified.files.push(each.file);
  };
  for (const [targetIndex, target] of plan.targets.entries()) {
    const whole = repairable.has(target) ? workOnFile(plan, targetIndex, 0) : undefined;
    if (whole) request(scanWhole(whole));
  }
  for (const file of fullWork.filter(({ target }) => !repairable.has(target))) {
    const progress = resumption?.progress.get(file);
    if (progress?.isTrusted && (progress.isFinished || !scansAll)) {
      classified.spared.push(pathKey(file.target.path));
      const rest = { ...file, empties: false, cuts: file.empties, rows: file.rows.slice(progress.doneRows) };
      if (!progress.isFinished) classified.files.push(rest);
    } else if (scansAll) {
      request(scanWhole(file));
    } else if (progress) {
      request({ file, checkedRows: progress.doneRows });
    } else {
      classified.files.push(file);
    }
  }
  return classified;
}

/**
 * Gives the `fsOps` that are still to run. After a stored checkpoint, deletes and folders are repeated, because a
 * restored backup may have brought files back and a cleaner may have removed empty folders.
 */
export function fsOpsLeft(
  plan: Plan,
  fullWork: readonly FsOp[],
  { resumption, isGiven, repairs }: { resumption: Resumption | undefined; isGiven: boolean; repairs: boolean },
): readonly FsOp[] {
  if (repairs) return [...fullWork, ...remainingFolders(plan.fsOps)];
  if (!resumption?.checkpoint.fsOpsDone) return fullWork;
  if (isGiven) return [];
  const isUntouched = [...resumption.progress.values()].every(({ isTrusted }) => isTrusted);
  return isUntouched ? [...fullWork.filter(deletesFiles), ...remainingFolders(fullWork)] : fullWork;
}
