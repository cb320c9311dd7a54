import { type Run, troubleOnWindows } from "@zipatch/common";

const MAX_WARNINGS = 10;

/** A publisher on another system would otherwise first hear of such names from players. */
export function warnOfNamesForWindows(paths: Iterable<string>, run: Run): void {
  const troubled = [...new Set(paths)].filter(troubleOnWindows);
  for (const path of troubled.slice(0, MAX_WARNINGS)) {
    run.warn(`"${path}" will be refused on Windows: ${troubleOnWindows(path)}.`);
  }
  if (troubled.length > MAX_WARNINGS) run.warn(`So will ${troubled.length - MAX_WARNINGS} more names.`);
}
