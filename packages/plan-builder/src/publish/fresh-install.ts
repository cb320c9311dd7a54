// A channel must be able to install from nothing. A plan that lacks earlier patches would install a part of the
// game and call it whole, and `verify` would agree.
import {
  beginsHistory,
  EMPTY_BUILD,
  isExpansion,
  isVersionFileOf,
  type Plan,
  parseRetailName,
  VersionChain,
} from "@zipatch/format/internal";
import { installedBytesOf } from "./channel-entry.ts";
import type { InputPatch } from "./gather-chains.ts";
import { listNames } from "./publishing.ts";

/** Boot has no history. This patch begins its chain. */
const FIRST_BOOT_PATCH = "D2013.06.18.0000.0000.patch";
const ARCHIVE = /^sqpack\/.*\.dat\d*$/i;

/** Why the chain surely cannot install from nothing. Its first `checkedCount` patches have been published before. */
export function findMissingStart(plan: Plan, checkedCount: number): string | undefined {
  const { patches, targets, repository = "" } = plan;
  const isVersionFile = isVersionFileOf(plan.versionFile);
  const partial = targets.filter(({ path, createdBy, emptiedBy }) => {
    return emptiedBy === undefined && createdBy >= checkedCount && !isVersionFile(path);
  });
  if (partial.length > 0) {
    const writers = [...new Set(partial.map(({ createdBy }) => patches[createdBy].name))];
    return `${listNames(writers)} writes into ${listNames(partial.map(({ path }) => path))}, which no patch creates.`;
  }
  if (checkedCount > 0) return undefined;
  const [{ name, builds }] = patches;
  if (builds && builds.from !== EMPTY_BUILD)
    return `Its first patch, ${name}, was made from a build that is not empty.`;
  if (parseRetailName(name)?.isHistory && !beginsHistory(name))
    return `It begins with ${name}, a later part of a history.`;
  const needsArchive = repository === "game" || isExpansion(repository);
  if (!needsArchive || targets.some(({ path }) => ARCHIVE.test(path))) return undefined;
  return `It begins with ${name}, and writes no SqPack archive.`;
}

/** Says so if a list gives the repository more bytes than its plan does. */
export function findListedShortfall(plan: Plan, last: InputPatch | undefined): string | undefined {
  // The parts of a split patch all list the size after the last.
  const isMidPatch = new VersionChain(plan).latest?.startsWith("H") && parseRetailName(last?.name ?? "");
  const bytes = installedBytesOf(plan);
  if (isMidPatch || bytes >= (last?.installedSize ?? 0)) return undefined;
  return `its plan gives ${bytes} bytes, and it lists ${last?.installedSize}`;
}

/** Whether nothing shows that a chain's first patch needs none before it. */
export function mayBeginMidChain({ patches: [first] }: Plan, given: InputPatch | undefined): boolean {
  const isKnownStart = beginsHistory(first.name) || first.name === FIRST_BOOT_PATCH || first.builds !== undefined;
  return !isKnownStart && given?.installedSize === undefined;
}

/** The first part of a history that comes without the part before it. */
export function findPartAfterGap({ patches }: Plan, first: number): string | undefined {
  const numberOf = (part: string): number => [...part].reduce((sum, letter) => 26 * sum + letter.charCodeAt(0) - 96, 0);
  return patches.find(({ name }, index) => {
    const own = parseRetailName(name);
    const previous = parseRetailName(patches[index - 1]?.name ?? "");
    if (index < Math.max(first, 1) || !own?.isHistory || beginsHistory(name)) return false;
    return previous?.date !== own.date || numberOf(own.part) !== numberOf(previous.part) + 1;
  })?.name;
}
