import { NOTHING_INSTALLED, type VersionChain } from "@zipatch/format/internal";
import { type Journal, wasRewritten } from "./journal.ts";

/** All that the decision goes by, beside the chain. */
export interface Evidence {
  /** What the version file holds. */
  version: string | undefined;
  journal: Journal | undefined;
  /** Whether any of the repository's files is there. */
  hasFiles: boolean;
}

export type Finding = "newer" | "unknown" | "unversioned" | "rewritten" | "overwritten" | "sound";

/** The version that the install was last sound at, if anything vouches for one. */
export function soundVersionOf({ version, journal, hasFiles }: Evidence): string | undefined {
  if (journal) return wasRewritten(journal, version) ? undefined : journal.sound;
  if (version !== undefined && version !== NOTHING_INSTALLED) return version;
  return hasFiles ? undefined : NOTHING_INSTALLED;
}

function isNewer({ version, journal }: Evidence, chain: VersionChain): boolean {
  return [version, journal?.sound].some((each) => each !== NOTHING_INSTALLED && chain.endsBefore(each));
}

function isUnknown({ version, journal }: Evidence, chain: VersionChain): boolean {
  if (journal || version === undefined || version === NOTHING_INSTALLED) return false;
  return chain.countAt(version) === undefined && !chain.supersedes(version);
}

function isRewritten({ version, journal }: Evidence): boolean {
  return journal !== undefined && wasRewritten(journal, version);
}

function isUnversioned(evidence: Evidence, chain: VersionChain): boolean {
  return chain.countAt(soundVersionOf(evidence)) === undefined;
}

/** The later patches' work undoes only what those same patches began. */
function isOverwritten({ journal }: Evidence, chain: VersionChain): boolean {
  if (!journal) return false;
  const soundCount = chain.countAt(journal.sound) ?? 0;
  const isLater = (version: string): boolean => (chain.countAt(version) ?? 0) > soundCount;
  // A plan with a base cannot scan, and so takes a start file at its word, as release 1.0.0 did.
  return (journal.isIncomplete === true && chain.base === undefined) || !journal.begun.every(isLater);
}

/** The first that fits wins. */
const CASES: [Finding, (evidence: Evidence, chain: VersionChain) => boolean][] = [
  ["newer", isNewer],
  ["unknown", isUnknown],
  ["rewritten", isRewritten],
  ["unversioned", isUnversioned],
  ["overwritten", isOverwritten],
];

export interface Decision {
  finding: Finding;
  /** The version that the install was last sound at, if that is known. */
  sound: string | undefined;
  /** How many of the chain's patches it is certain to have: none unless it is `sound`. */
  firstPatch: number;
}

/** What an install is known to be, to one who has this chain. */
export function decide(evidence: Evidence, chain: VersionChain): Decision {
  const finding = CASES.find(([, fits]) => fits(evidence, chain))?.[0] ?? "sound";
  const sound = soundVersionOf(evidence);
  return { finding, sound, firstPatch: finding === "sound" ? (chain.countAt(sound) ?? 0) : 0 };
}

/** Takes the caller's word for the version, unless a run from that same version has since put it in doubt. */
export function decideFrom(from: string, evidence: Evidence, chain: VersionChain): Decision {
  const firstPatch = chain.countAt(from) ?? (chain.supersedes(from) ? 0 : undefined);
  if (firstPatch === undefined) {
    return { finding: chain.endsBefore(from) ? "newer" : "unknown", sound: from, firstPatch: 0 };
  }
  const sound = chain.versionAt(firstPatch);
  const { journal } = evidence;
  const isSameStart = firstPatch > 0 && journal?.isIncomplete !== true && chain.countAt(journal?.sound) === firstPatch;
  if (isSameStart && chain.base === undefined && isOverwritten(evidence, chain)) {
    return { finding: "overwritten", sound, firstPatch: 0 };
  }
  return { finding: "sound", sound, firstPatch };
}
