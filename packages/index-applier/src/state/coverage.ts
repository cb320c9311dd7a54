// Patches that are applied one by one cannot compare files with anything. After an unfinished run they can make a
// version true only by writing again all that the run may have written, so they must include every patch it began.
import { beginsHistory, isOlder, type VersionChain } from "@zipatch/format/internal";
import { type InstallState, isRealVersion, lastGoodVersionOf, versionsClaimedBy } from "./install-state.ts";
import { wasRewritten } from "./journal.ts";

export interface Coverage {
  /** Whether the patches may be applied. */
  isEnough: boolean;
  /** The version that the install is taken to have before them, if any. */
  lastGoodVersion: string | undefined;
  /** What earlier runs have begun. */
  begun: string[];
  /** How many of the patches must be applied before all newer bytes in the install are overwritten. */
  owedCount: number;
  /** Versions that have left bytes, and that the patches lack. No version is true until those are applied too. */
  missing: string[];
}

/** The versions that must be applied again before any version is true. */
function versionsOwed({ version, journal }: InstallState): string[] {
  if (!journal) return [];
  const { lastGoodVersion, begun } = journal;
  if (!isRealVersion(lastGoodVersion)) return begun;
  const wentBack = wasRewritten(journal, version) && !isOlder(lastGoodVersion, version ?? lastGoodVersion);
  const isInDoubt = wentBack || journal.isIncomplete || begun.some((each) => isOlder(each, lastGoodVersion));
  return isInDoubt ? [...begun, lastGoodVersion] : begun;
}

/**
 * How many patches it takes to overwrite a version's bytes. For a dropped version, that includes the patch after it.
 */
function countReaching(version: string, chain: VersionChain): number {
  const before = chain.countUpTo(version);
  return chain.countAt(version) ?? (before > 0 ? before + 1 : 0);
}

export function findCoverage(
  state: InstallState,
  chain: VersionChain,
  override: { version: string | undefined } | undefined,
): Coverage {
  const { journal } = state;
  const lastGoodVersion = lastGoodVersionOf(state);
  const owesNothing = { isEnough: true, lastGoodVersion, begun: journal?.begun ?? [], owedCount: 0, missing: [] };
  if (override) return { ...owesNothing, lastGoodVersion: override.version ?? lastGoodVersion, begun: [] };
  if (beginsHistory(chain.patches[0].name)) {
    return journal?.isIncomplete ? { ...owesNothing, lastGoodVersion: undefined } : owesNothing;
  }
  const owed = versionsOwed(state);
  const missing = owed.filter((each) => chain.countAt(each) === undefined);
  // A run on some files that ended cleanly has left whole files of later versions. Later patches will catch up with
  // those.
  const canWait =
    journal?.endedCleanly && lastGoodVersion !== undefined && missing.every((each) => chain.endsBefore(each));
  const knowsNothing = journal?.isIncomplete && journal.lastGoodVersion === undefined;
  const counts = [
    ...owed.map((each) => chain.countAt(each) ?? 0),
    ...versionsClaimedBy(state).map((each) => countReaching(each, chain)),
  ];
  const isEnough = !knowsNothing && (missing.length === 0 || canWait === true);
  return { ...owesNothing, isEnough, owedCount: Math.max(0, ...counts), missing };
}
