// The one place that decides what state an install is in, and what a run may do about it.
//
// Plans, channels, indexes, repairs, lists and loose patches all ask `decide`. They see the same findings, and
// differ only in what they can do: a plan can compare files with itself, and patches can only be applied in order.
// Nothing here reads the disk.
import {
  beginsHistory,
  compareVersions,
  isOlder,
  NOTHING_INSTALLED,
  parseRetailVersion,
  VersionChain,
  type VersionHistory,
} from "@zipatch/format/internal";
import { type Coverage, findCoverage } from "./coverage.ts";
import { type InstallState, lastGoodVersionOf, versionsClaimedBy } from "./install-state.ts";
import { wasRewritten } from "./journal.ts";

type Finding = "newer" | "changed" | "unknown" | "rewritten" | "unversioned" | "overwritten" | "trusted";

/**
 * - `update`: do the work of the later patches, with no installed data read.
 * - `scan`: compare the files with the whole plan, and run all its deletes.
 * - `repair`: verify the files, and write what is damaged.
 * - `apply`: apply the patches in order. They must include all that an unfinished run has begun.
 * - `restart`: apply the patches from the last history on, which needs nothing before it.
 */
type Action = "update" | "scan" | "repair" | "apply" | "restart" | "refuse";

/** What a run wants to bring the install to, and by what means. */
export interface Goal {
  by: "plan" | "channel" | "repair" | "patches" | "list";
  chain: VersionChain;
  /** What a channel says of versions that are not simply those of its chain. */
  history?: VersionHistory;
  allowDowngrade?: boolean;
  /** The caller overrides what was found, and may name the version that the install is at. */
  override?: { version: string | undefined };
  /** Whether the last patch stands in for all before it, as boot's does. */
  isCumulative?: boolean;
}

export interface Decision {
  finding: Finding;
  action: Action;
  lastGoodVersion: string | undefined;
  /** The first patch whose work the install lacks. */
  firstPatch: number;
  /** For `apply`, or a refusal in its place: whether the patches cover what an unfinished run has begun. */
  coverage?: Coverage;
}

const isSequential = ({ by }: Goal): boolean => by === "patches" || by === "list";

/**
 * How many of the patches an install at `version` has. Loose patches are only part of a chain, so a version that is not
 * among them is placed by its order.
 */
function placeOf(version: string | undefined, goal: Goal): number | undefined {
  const { chain } = goal;
  if (version === undefined || !isSequential(goal)) return chain.countAt(version);
  const isComparable = chain.latest === undefined || compareVersions(version, chain.versions[0]) !== undefined;
  return isComparable ? chain.countUpTo(version) : chain.countAt(version);
}

function isListed(version: string, list: readonly string[], { chain }: Goal): boolean {
  const count = chain.countAt(version);
  return list.some(
    (each) => each === version || compareVersions(each, version) === 0 || (count && chain.countAt(each) === count),
  );
}

/** Whether no publisher could have given a release this name. */
function isGarbled(version: string, latest: string): boolean {
  return parseRetailVersion(latest) ? !parseRetailVersion(version) : !/^[^\p{Cc}\ufffd/\\:]{1,255}$/u.test(version);
}

function isAhead(version: string, goal: Goal): boolean {
  const { chain, history } = goal;
  const { latest = version } = chain;
  // A history's bare date stands for all of its parts, so it is newer than loose patches that end with one part.
  if (!history) return chain.endsBefore(version) || (isSequential(goal) && isOlder(latest, version));
  if (chain.countAt(version) !== undefined || isListed(version, history.withdrawnVersions, goal)) return false;
  if (isOlder(latest, version)) return true;
  // A version that the channel does not know was released after it was signed, unless that version is plainly older.
  const isReleased = isListed(version, [...history.otherVersions, ...history.changedVersions], goal);
  return !isReleased && !isOlder(version, latest) && !isGarbled(version, latest);
}

/** The version that makes an install newer than the goal, if there is one. */
export const newerVersionOf = (state: InstallState, goal: Goal): string | undefined =>
  versionsClaimedBy(state).find((version) => isAhead(version, goal));

/** Whether a release once ended at the install's version with other content than the chain has there. */
export function isAtChangedVersion(state: InstallState, goal: Goal): boolean {
  const version = lastGoodVersionOf(state);
  return version !== undefined && isListed(version, goal.history?.changedVersions ?? [], goal);
}

/** The latest version is trusted even if it was changed. The install would otherwise be scanned at every start. */
function isChanged(state: InstallState, goal: Goal): boolean {
  const isLatest = !state.journal && goal.chain.countAt(state.version) === goal.chain.patches.length;
  return !isLatest && isAtChangedVersion(state, goal);
}

function isUnknown({ version, journal }: InstallState, goal: Goal): boolean {
  if (journal || version === undefined || version === NOTHING_INSTALLED) return false;
  return placeOf(version, goal) === undefined && !goal.chain.supersedes(version);
}

/** Whether an unfinished run has left bytes that the later patches will not overwrite. */
function isOverwritten({ journal }: InstallState, goal: Goal): boolean {
  if (!journal) return false;
  const { chain } = goal;
  const isLater = (version: string): boolean =>
    (chain.countAt(version) ?? 0) > (placeOf(journal.lastGoodVersion, goal) ?? 0);
  // A plan with a base cannot scan, so it believes the start file of release 1.0.0, as that release did.
  return (journal.isIncomplete === true && chain.base === undefined) || !journal.begun.every(isLater);
}

const TESTS: Record<Finding, (state: InstallState, goal: Goal) => boolean> = {
  newer: (state, goal) => newerVersionOf(state, goal) !== undefined,
  changed: isChanged,
  unknown: isUnknown,
  rewritten: ({ version, journal }) => journal !== undefined && wasRewritten(journal, version),
  unversioned: (state, goal) => placeOf(lastGoodVersionOf(state), goal) === undefined,
  overwritten: isOverwritten,
  trusted: () => true,
};

/** The first finding whose test holds wins. */
// biome-ignore format: The columns are easier to read when they line up.
const TABLE: Record<Finding, Record<Goal["by"], Action>> = {
  newer:       { plan: "refuse", channel: "refuse", repair: "refuse", patches: "refuse", list: "apply" },
  changed:     { plan: "scan",   channel: "scan",   repair: "repair",   patches: "apply",  list: "restart" },
  unknown:     { plan: "refuse", channel: "scan",   repair: "repair",   patches: "apply",  list: "restart" },
  rewritten:   { plan: "scan",   channel: "scan",   repair: "repair",   patches: "apply",  list: "restart" },
  unversioned: { plan: "scan",   channel: "scan",   repair: "repair",   patches: "apply",  list: "restart" },
  overwritten: { plan: "scan",   channel: "scan",   repair: "repair",   patches: "apply",  list: "apply" },
  trusted:     { plan: "update", channel: "update", repair: "repair",   patches: "apply",  list: "apply" },
};

const FINDINGS = Object.keys(TABLE) as Finding[];

/**
 * Uses the caller's version in place of the install's. The journal still counts if its run began at that very version.
 */
function findByOverride(
  version: string,
  state: InstallState,
  goal: Goal,
): Pick<Decision, "finding" | "lastGoodVersion"> {
  const { chain } = goal;
  const count = chain.countAt(version) ?? (chain.supersedes(version) ? 0 : undefined);
  if (count === undefined)
    return { finding: chain.endsBefore(version) ? "newer" : "unknown", lastGoodVersion: version };
  const { journal } = state;
  const isSameStart = count > 0 && journal?.isIncomplete !== true && chain.countAt(journal?.lastGoodVersion) === count;
  const isInDoubt = isSameStart && chain.base === undefined && isOverwritten(state, goal);
  return { finding: isInDoubt ? "overwritten" : "trusted", lastGoodVersion: chain.versionAt(count) };
}

/**
 * Starts again from the last history. That wipes the install, so it is refused if the list is older than the install.
 */
function restart(decision: Decision, state: InstallState, { chain, isCumulative }: Goal): Decision {
  const history = chain.patches.findLastIndex(({ name }) => beginsHistory(name));
  const isListOld = [...versionsClaimedBy(state), ...(state.journal?.begun ?? [])].some((each) =>
    chain.endsBefore(each),
  );
  const canRestart = (history >= 0 || isCumulative) && chain.patches.length > 0 && !isListOld;
  return { ...decision, action: canRestart ? "restart" : "refuse", firstPatch: Math.max(0, history) };
}

/** A list's rows that the install has are skipped. Loose patches are all applied, since the user has named them. */
function applyInOrder(decision: Decision, state: InstallState, goal: Goal): Decision {
  const { by, chain, override } = goal;
  if (by === "patches") {
    const coverage = findCoverage(state, chain, override);
    return { ...decision, action: coverage.isEnough ? "apply" : "refuse", coverage };
  }
  const firstPatch = decision.finding === "newer" ? chain.patches.length : placeOf(decision.lastGoodVersion, goal);
  const rest = new VersionChain({ patches: chain.patches.slice(firstPatch) });
  const isCovered = !state.journal || (rest.patches.length > 0 && findCoverage(state, rest, undefined).isEnough);
  return firstPatch !== undefined && isCovered ? { ...decision, firstPatch } : restart(decision, state, goal);
}

function actionFor(finding: Finding, goal: Goal): Action {
  const { by, chain, allowDowngrade, override } = goal;
  // Loose patches that begin with a history need nothing of the install. Any others are applied if the caller insists.
  if (by === "patches" && (override || beginsHistory(chain.patches[0].name))) return "apply";
  const action = finding === "newer" && allowDowngrade && !isSequential(goal) ? "scan" : TABLE[finding][by];
  // A plan with a base lacks the earlier patches, so it has nothing to compare all files with.
  return action === "scan" && chain.base !== undefined ? "refuse" : action;
}

export function decide(state: InstallState, goal: Goal): Decision {
  const claimed = isSequential(goal) ? undefined : goal.override?.version;
  const { finding, lastGoodVersion } =
    claimed === undefined
      ? {
          finding: FINDINGS.find((each) => TESTS[each](state, goal)) ?? "trusted",
          lastGoodVersion: lastGoodVersionOf(state),
        }
      : findByOverride(claimed, state, goal);
  const firstPatch = finding === "trusted" ? (placeOf(lastGoodVersion, goal) ?? 0) : 0;
  const decision = { finding, action: actionFor(finding, goal), lastGoodVersion, firstPatch };
  if (decision.action === "apply") return applyInOrder(decision, state, goal);
  return decision.action === "restart" ? restart(decision, state, goal) : decision;
}

/**
 * For a repair: how many of the patches have surely had their deletes run, and whether the install is known to have
 * all that came before the plan's base, which a repair can neither check nor supply.
 */
export function basisOfRepair(
  state: InstallState,
  goal: Goal,
  { lastGoodVersion }: Decision,
): { deletesDone: number; hasBase: boolean } {
  const { chain } = goal;
  const count = chain.countAt(lastGoodVersion);
  const hasBegunOthers = !(state.journal?.begun ?? []).every((version) => chain.countAt(version));
  const isAfterBase = lastGoodVersion !== NOTHING_INSTALLED && isOlder(chain.base ?? "", lastGoodVersion ?? "");
  return {
    deletesDone: hasBegunOthers || isAtChangedVersion(state, goal) ? 0 : (count ?? 0),
    hasBase: chain.base === undefined || ((count !== undefined || isAfterBase) && !hasBegunOthers),
  };
}
