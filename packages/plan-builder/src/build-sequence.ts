// Checks that each patch from `create` was made from the build that the patches before it give.
//
// A patch from an empty folder may follow any build, as an add-on. An install then holds several builds side by
// side, and the next patch may be made from any one of them, or from all of them together.
import { type BuildDigests, EMPTY_BUILD, isSameBuild, joinBuilds, type PatchInfo } from "@zipatch/format/internal";

interface InstallBuilds {
  /** The builds that the install is known to hold. */
  parts: string[];
  /** Whether it also holds files of which no digest is known, so that a digest which matches nothing may be right. */
  isUncertain: boolean;
}

const UNKNOWN: InstallBuilds = { parts: [], isUncertain: true };

const allOf = ({ parts }: InstallBuilds): string => parts.reduce(joinBuilds, EMPTY_BUILD);

/** What the install holds after the patch, or `undefined` if the patch was made from something else. */
function advance(install: InstallBuilds, { builds }: PatchInfo, earlier: Set<string>): InstallBuilds | undefined {
  if (!builds) return UNKNOWN;
  const { from, to, replaces } = builds;
  if (from === EMPTY_BUILD && replaces !== undefined) return { parts: [to], isUncertain: replaces === "some" };
  if (from === EMPTY_BUILD) return { ...install, parts: [...install.parts, to] };
  const isFrom = (part: string): boolean => isSameBuild(part, from);
  if (install.parts.some(isFrom)) return { ...install, parts: install.parts.map((part) => (isFrom(part) ? to : part)) };
  const mayFit = isFrom(allOf(install)) || (install.isUncertain && ![...earlier].some(isFrom));
  return mayFit ? { parts: [to], isUncertain: false } : undefined;
}

function explain(patches: readonly PatchInfo[], index: number): string {
  const { name, builds } = patches[index];
  const previous = patches[index - 1].name;
  const source = patches.find(
    (other) => other.name !== name && other.builds && builds && isSameBuild(other.builds.to, builds.from),
  );
  if (source) return `${name} was made from the build that ${source.name} gives, and here it follows ${previous}.`;
  const causes = "A patch between them is missing, or it was made from the wrong old folder";
  return `${name} was not made from the build that ${previous} gives. ${causes}.`;
}

/** Says what is wrong with the first patch, from number `first` on, that does not fit the build before it. */
export function findWrongBuild(patches: readonly PatchInfo[], first: number): string | undefined {
  // A chain may begin in the middle, where nothing is known of the build before it.
  let install: InstallBuilds = patches[0]?.builds?.from === EMPTY_BUILD ? { parts: [], isUncertain: false } : UNKNOWN;
  const earlier = new Set<string>();
  for (const [index, patch] of patches.entries()) {
    const next = advance(install, patch, earlier);
    if (!next && index >= first) return explain(patches, index);
    install = next ?? { parts: [patch.builds?.to ?? EMPTY_BUILD], isUncertain: false };
    // A patch that recorded nothing may have brought back any earlier build.
    if (patch.builds) earlier.add(patch.builds.to);
    else earlier.clear();
  }
  return undefined;
}

/**
 * The build digests for one patch that replaces all of these. There are none unless each follows from the one before.
 */
export function buildsOfRun(patches: readonly PatchInfo[]): BuildDigests | undefined {
  const from = patches[0]?.builds?.from;
  const to = patches.at(-1)?.builds?.to;
  const isLinear = patches.every(
    ({ builds }, index) => builds && isSameBuild(builds.from, patches[index - 1]?.builds?.to ?? builds.from),
  );
  return isLinear && from !== undefined && to !== undefined ? { from, to } : undefined;
}
