import { beginsHistory, isOlder, NOTHING_INSTALLED, type VersionChain } from "@zipatch/format/internal";
import { type Evidence, soundVersionOf } from "./decision.ts";
import { wasRewritten } from "./journal.ts";

/** The caller's word that the install is ready for the patches, and perhaps for the version that it is at. */
export interface Word {
  version: string | undefined;
}

/** Patches that may be applied one by one. */
export interface Admitted {
  /** The version that the install is taken to be sound at before them, if any. */
  sound: string | undefined;
  /** What earlier runs have begun. */
  begun: string[];
  /** How many of the patches it takes to undo all later bytes that the install has. */
  owedCount: number;
  /** Later versions that have left bytes, and that these patches do not reach. No version is true until they do. */
  unreached: string[];
}

export type Admission = Admitted | { refusal: "older"; version: string } | { refusal: "uncovered"; missing: string[] };

const isRealVersion = (version: string | undefined): version is string =>
  version !== undefined && version !== NOTHING_INSTALLED;

/** The versions that must be applied again before any version is true. */
function versionsOwed({ version, journal }: Evidence): string[] {
  if (!journal) return [];
  const { sound, begun } = journal;
  if (!isRealVersion(sound)) return begun;
  const wentBack = wasRewritten(journal, version) && !isOlder(sound, version ?? sound);
  const isInDoubt = wentBack || journal.isIncomplete || begun.some((each) => isOlder(each, sound));
  return isInDoubt ? [...begun, sound] : begun;
}

/** The decision for patches without a plan. They cannot scan, so they must cover whatever is in doubt. */
export function admit(evidence: Evidence, chain: VersionChain, word: Word | undefined): Admission {
  const { version, journal } = evidence;
  const sound = soundVersionOf(evidence);
  const begun = journal?.begun ?? [];
  if (word) return { sound: word.version ?? sound, begun: [], owedCount: 0, unreached: [] };
  if (beginsHistory(chain.patches[0].name)) {
    return { sound: journal?.isIncomplete ? undefined : sound, begun, owedCount: 0, unreached: [] };
  }

  const latest = chain.latest ?? "";
  const installed = [version, journal?.sound].filter(isRealVersion);
  const newer = installed.find((each) => chain.endsBefore(each) || isOlder(latest, each));
  if (newer !== undefined) return { refusal: "older", version: newer };

  const owed = versionsOwed(evidence);
  const missing = owed.filter((each) => chain.countAt(each) === undefined);
  const canWait = journal?.isSettled && sound !== undefined && missing.every((each) => chain.endsBefore(each));
  const knowsNothing = journal?.isIncomplete && journal.sound === undefined;
  if (knowsNothing || (missing.length > 0 && !canWait)) return { refusal: "uncovered", missing };

  const counts = [
    ...owed.map((each) => chain.countAt(each) ?? 0),
    ...installed.map((each) => countReaching(each, chain)),
  ];
  return { sound, begun, owedCount: Math.max(0, ...counts), unreached: missing };
}

/** A version that the chain has dropped is undone only by the patch that stands in for it. */
function countReaching(version: string, chain: VersionChain): number {
  const before = chain.countUpTo(version);
  return chain.countAt(version) ?? (before > 0 ? before + 1 : 0);
}
