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

/** Sorts patches into chain order if all have retail names, and otherwise keeps their order. It refuses a duplicate. */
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

/** Refuses a folder that has both retail names and others, because nothing says where the others belong. */
export function refuseMixedFolder(folder: string, patches: readonly Named[]): void {
  const nonRetail = patches.find((patch) => !isRetail(patch));
  if (nonRetail && patches.some(isRetail)) throw mixedNames(folder, nonRetail);
}

/**
 * Patches with mixed names are applied in the order given. This refuses an order that plainly came from a wildcard: one
 * with a browser's second download in it, or with retail names out of order.
 */
export function refuseMixedUp(patches: readonly Named[]): void {
  const retail = patches.filter(isRetail);
  const nonRetail = patches.find((patch) => !isRetail(patch));
  if (!nonRetail || retail.length === 0) return;
  const copy = patches.find(({ name }) => COPY_OF_RETAIL_NAME.test(name));
  const isOutOfOrder = inChainOrder(retail).some((patch, index) => patch !== retail[index]);
  if (copy || isOutOfOrder) throw mixedNames("patches", copy ?? nonRetail);
}
