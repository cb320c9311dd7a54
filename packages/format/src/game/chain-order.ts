import { compareText, invalidField, pathKey, ZiPatchError } from "@zipatch/common";
import { compareParts, parseRetailName, type RetailName } from "./versions.ts";

interface Named {
  name: string;
}

/** A retail name with something added, as a browser does to a second download. */
const COPY_OF_RETAIL_NAME = /^[DH]\d{4}\.\d\d\.\d\d\.\d{4}\.\d{4}[a-z]*( ?\(\d+\)| - copy| copy)/i;

const compareRetailNames = (a: RetailName, b: RetailName): number =>
  compareText(a.date, b.date) || Number(b.isHistory) - Number(a.isHistory) || compareParts(a.part, b.part);

export const duplicatePatch = (name: string): ZiPatchError =>
  new ZiPatchError("DuplicatePatch", `The patch ${name} is in the chain twice. Give it once.`, { name });

/** Chain order if all the names are retail names, else the order given. Refuses a name given twice. */
export function inChainOrder<Patch extends Named>(patches: readonly Patch[]): Patch[] {
  const seen = new Set<string>();
  for (const { name } of patches) {
    if (seen.has(pathKey(name))) throw duplicatePatch(name);
    seen.add(pathKey(name));
  }
  const retail = patches.flatMap((patch) => {
    const parsed = parseRetailName(patch.name);
    return parsed ? [{ patch, parsed }] : [];
  });
  if (retail.length < patches.length) return [...patches];
  retail.sort((a, b) => compareRetailNames(a.parsed, b.parsed));
  return retail.map(({ patch }) => patch);
}

const isRetail = ({ name }: Named): boolean => parseRetailName(name) !== undefined;

function mixedNames(context: string, nonRetail: Named): ZiPatchError {
  const problem = `${nonRetail.name} has no retail name and other patches do, so their order is not known.`;
  return invalidField(context, `${problem} Move it away, or rename it.`);
}

/** Nothing says where other names belong among a folder's retail names. */
export function refuseMixedFolder(folder: string, patches: readonly Named[]): void {
  const nonRetail = patches.find((patch) => !isRetail(patch));
  if (nonRetail && patches.some(isRetail)) throw mixedNames(folder, nonRetail);
}

/** Mixed names keep the order given, unless that is plainly a wildcard's over such a folder. */
export function refuseMixedUp(patches: readonly Named[]): void {
  const retail = patches.filter(isRetail);
  const nonRetail = patches.find((patch) => !isRetail(patch));
  if (!nonRetail || retail.length === 0) return;
  const copy = patches.find(({ name }) => COPY_OF_RETAIL_NAME.test(name));
  const isOutOfOrder = inChainOrder(retail).some((patch, index) => patch !== retail[index]);
  if (copy || isOutOfOrder) throw mixedNames("patches", copy ?? nonRetail);
}
