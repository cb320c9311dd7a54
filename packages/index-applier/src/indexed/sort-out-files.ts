import { pathKey } from "@zipatch/common";
import type { FsOp, Plan, Target } from "@zipatch/format/internal";
import type { FileSizes } from "./file-sizes.ts";
import { deletesFiles, lastingFolders } from "./fs-ops.ts";
import type { Resumption } from "./resume-work.ts";
import { type Suspect, suspectAll } from "./scan.ts";
import { type FileWork, workOnFile } from "./work.ts";

interface Knowledge {
  /** Whether any file that no checkpoint vouches for may hold any of its work. */
  suspectsAll: boolean;
  /** Files that are missing or short, and so need the earlier patches' work too. */
  mendable: ReadonlySet<Target>;
  resumption: Resumption | undefined;
  sizes: FileSizes;
}

interface SortedOut {
  /** Written without a look at what is there. */
  files: FileWork[];
  suspects: Suspect[];
  /** The keys of the files that a checkpoint vouches for. */
  spared: string[];
}

/** Sorts an update's files into those that are done, those to write, and those to read first. */
export function sortOutFiles(plan: Plan, course: readonly FileWork[], knowledge: Knowledge): SortedOut {
  const { suspectsAll, mendable, resumption, sizes } = knowledge;
  const sorted: SortedOut = { files: [], suspects: [], spared: [] };
  const suspect = (each: Suspect): void => {
    if (sizes.has(pathKey(each.file.target.path))) sorted.suspects.push(each);
    else sorted.files.push(each.file);
  };
  for (const [targetIndex, target] of plan.targets.entries()) {
    const whole = mendable.has(target) ? workOnFile(plan, targetIndex, 0) : undefined;
    if (whole) suspect(suspectAll(whole));
  }
  for (const file of course.filter(({ target }) => !mendable.has(target))) {
    const headway = resumption?.headway.get(file);
    if (headway?.isBelieved && (headway.isFinished || !suspectsAll)) {
      sorted.spared.push(pathKey(file.target.path));
      const rest = { ...file, empties: false, cuts: file.empties, rows: file.rows.slice(headway.doneRows) };
      if (!headway.isFinished) sorted.files.push(rest);
    } else if (suspectsAll) {
      suspect(suspectAll(file));
    } else if (headway) {
      suspect({ file, checkedRows: headway.doneRows });
    } else {
      sorted.files.push(file);
    }
  }
  return sorted;
}

/** A backup may have brought deleted files back since a stored checkpoint, and a wipe may have taken folders. */
export function fsOpsLeft(
  plan: Plan,
  course: readonly FsOp[],
  { resumption, isHanded, mends }: { resumption: Resumption | undefined; isHanded: boolean; mends: boolean },
): readonly FsOp[] {
  if (mends) return [...course, ...lastingFolders(plan.fsOps)];
  if (!resumption?.checkpoint.fsOpsDone) return course;
  if (isHanded) return [];
  const isUntouched = [...resumption.headway.values()].every(({ isBelieved }) => isBelieved);
  return isUntouched ? [...course.filter(deletesFiles), ...lastingFolders(course)] : course;
}
