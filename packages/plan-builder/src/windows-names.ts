import { type RunOptions, troubleOnWindows } from "@zipatch/common";

const MOST_WARNINGS = 10;

/** A publisher on another system would otherwise first hear of such names from players. */
export function warnOfNamesForWindows(paths: Iterable<string>, { onWarning }: RunOptions): void {
  const troubled = [...new Set(paths)].filter(troubleOnWindows);
  for (const path of troubled.slice(0, MOST_WARNINGS)) {
    onWarning?.(`"${path}" will be refused on Windows: ${troubleOnWindows(path)}.`);
  }
  if (troubled.length > MOST_WARNINGS) onWarning?.(`So will ${troubled.length - MOST_WARNINGS} more names.`);
}
