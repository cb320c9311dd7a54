import { ZiPatchError } from "./errors.ts";
import { compareText, pathKey } from "./paths.ts";

const RETAIL_NAME = /^([DH])(\d{4}\.\d\d\.\d\d\.\d{4}\.\d{4})([a-z]*)\.patch$/;
const RETAIL_VERSION = /^(\d{4}\.\d\d\.\d\d\.\d{4}\.\d{4})([a-z]*)$/;

/** What launchers write into the version file of an empty install. */
export const NOTHING_INSTALLED = "2012.01.01.0000.0000";

export function parseRetailName(name: string): { history: boolean; date: string; part: string } | undefined {
  const match = RETAIL_NAME.exec(name);
  return match ? { history: match[1] === "H", date: match[2], part: match[3] } : undefined;
}

/** What the version file holds once this patch is applied. */
export function versionOfPatch(name: string): string {
  return (RETAIL_NAME.test(name) ? name.slice(1) : name).replace(/(?<=.)\.patch$/i, "");
}

const compareParts = (a: string, b: string): number => a.length - b.length || compareText(a, b);

/** Negative if `a` is the older. Gives `undefined` unless both are retail versions. */
function compareVersions(a: string, b: string): number | undefined {
  const [first, second] = [RETAIL_VERSION.exec(a), RETAIL_VERSION.exec(b)];
  return first && second ? compareText(first[1], second[1]) || compareParts(first[2], second[2]) : undefined;
}

export const isOlder = (a: string, b: string): boolean => (compareVersions(a, b) ?? 0) < 0;

/** Whether an install at `version` is known to have the patch `name`. */
export const isCoveredBy = (name: string, version: string | undefined): boolean =>
  (compareVersions(versionOfPatch(name), version ?? "") ?? 1) <= 0;

/** Chain order if all the names are retail names, else the order given. Refuses a name given twice. */
export function inChainOrder<Patch extends { name: string }>(patches: readonly Patch[]): Patch[] {
  const seen = new Set<string>();
  for (const { name } of patches) {
    if (seen.has(pathKey(name))) {
      throw new ZiPatchError("DuplicatePatch", `The patch ${name} is in the chain twice. Give it once.`, { name });
    }
    seen.add(pathKey(name));
  }
  const retail = patches.flatMap((patch) => {
    const parsed = parseRetailName(patch.name);
    return parsed ? [{ patch, ...parsed }] : [];
  });
  if (retail.length < patches.length) return [...patches];
  retail.sort((a, b) => compareText(a.date, b.date) || +b.history - +a.history || compareParts(a.part, b.part));
  return retail.map(({ patch }) => patch);
}
