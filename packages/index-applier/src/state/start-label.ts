import { NOTHING_INSTALLED, type VersionChain, versionFromArgument } from "@zipatch/format/internal";

/** How `from` is spelled for an empty install, in options, results and checkpoints. */
export const NONE = "none";

export function versionOfLabel(from: string): string {
  const version = versionFromArgument(from);
  return version === NONE ? NOTHING_INSTALLED : version;
}

export function labelOfStart(chain: VersionChain, firstPatch: number): string {
  return firstPatch === 0 ? (chain.base ?? NONE) : chain.versionAt(firstPatch);
}

export const countAtStart = (chain: VersionChain, from: string): number | undefined =>
  chain.countAt(versionOfLabel(from));
