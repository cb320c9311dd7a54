import { type RunOptions, withPauses } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import { type SelectionOptions, selectFiles } from "../selection.ts";
import { type Decision, decide, type Goal, groundOfRepair, newerVersionOf } from "../state/decision.ts";
import type { InstallState } from "../state/install-state.ts";
import { cannotScan, newerThanPlan } from "../state/refusals.ts";
import { locateFile } from "../verify/inspect-files.ts";
import { checkManifest, markingFindings, markOfInstall, type RepairManifest } from "../verify/manifest.ts";
import type { PlanVerifier } from "../verify/plan-verifier.ts";
import { type Assignment, type ChannelFacts, takeStanding, versionAfter } from "./assignment.ts";
import { findShortfall, partialWriteWarning, perhapsLost } from "./file-sizes.ts";
import { deletesFiles, deletesOfObsolete } from "./fs-ops.ts";
import { type Work, workToRepair } from "./work.ts";

export interface RepairChoices extends RunOptions, ThreadOptions, SelectionOptions {
  manifest?: RepairManifest;
  /** Set where an index stands in for an update, which must not take the install back. */
  refusesNewer?: boolean;
  /** A channel's repair also runs the deletes that the install may lack, as part of making its version true. */
  channel?: ChannelFacts;
}

/** Whether the files are still those that the manifest was made from. */
async function isOfInstall(
  manifest: RepairManifest,
  plan: Plan,
  { survey, install }: Workspace,
  { within }: SelectionOptions,
): Promise<boolean> {
  const selection = await selectFiles(plan, { only: manifest.only, within });
  const files = [];
  for (const target of plan.targets) {
    if (selection.includesTarget(target.path)) files.push(await locateFile({ target }, survey, install));
  }
  return manifest.marks?.install === markOfInstall(install.identity, files);
}

async function currentManifest(
  plan: Plan,
  verifier: PlanVerifier,
  workspace: Workspace,
  options: RepairChoices,
): Promise<RepairManifest> {
  const { manifest } = options;
  if (!manifest) return verifier.verify(plan, options);
  checkManifest(manifest, plan);
  if (await isOfInstall(manifest, plan, workspace, options)) return manifest;
  options.onWarning?.("The manifest is of another folder, or the install has changed since. Verifying again.");
  return verifier.verify(plan, { ...options, only: manifest.only });
}

/** Refuses, or warns of, a plan that is older than the install. */
function mindNewerInstall(state: InstallState, goal: Goal, { action }: Decision, options: RepairChoices): void {
  const { chain } = goal;
  const version = newerVersionOf(state, goal);
  if (action !== "refuse")
    options.onWarning?.(`The install is at ${version}, and this plan takes it back to ${chain.latest}.`);
  else if (!goal.allowDowngrade) throw newerThanPlan(version, chain);
  else throw cannotScan(version, `The install is at ${version}, after this plan's end.`, chain);
}

function withDeletes(
  plan: Plan,
  work: Work,
  firstPatch: number,
  { history }: ChannelFacts,
  keys: Iterable<string>,
): Work {
  const deletes = plan.fsOps.filter((op) => op.patch >= firstPatch && (deletesFiles(op) || op.kind === "deleteFolder"));
  return { ...work, fsOps: [...deletesOfObsolete(plan, history), ...deletes, ...work.fsOps], spared: new Set(keys) };
}

/** Finds the damage, and whether mending it makes the plan's version true. It changes nothing. */
export async function chooseRepair(
  plan: Plan,
  verifier: PlanVerifier,
  workspace: Workspace,
  options: RepairChoices,
): Promise<Assignment> {
  const standing = await takeStanding(plan, workspace, options);
  const { chain, record, sizes } = standing;
  const { channel, refusesNewer } = options;
  const goal: Goal = { allowDowngrade: !refusesNewer, ...channel, by: "repair", chain };
  const decision = decide(record, goal);
  if (decision.finding === "newer") mindNewerInstall(record, goal, decision, options);
  const ground = groundOfRepair(record, goal, decision);
  const manifest = await currentManifest(plan, verifier, workspace, options);
  const selection = await selectFiles(plan, { only: manifest.only, within: options.within });
  const sound = decision.lastGoodVersion;
  const soundCount = chain.countAt(sound);
  const mending = workToRepair(plan, manifest);
  const work = channel ? withDeletes(plan, mending, ground.deletesDone, channel, sizes.keys()) : mending;

  const { lost } = findShortfall(plan, soundCount ?? 0, sizes, selection);
  const holed = [...new Set([...lost, ...perhapsLost(plan, sizes, selection)])];
  if (holed.length > 0) options.onWarning?.(partialWriteWarning(holed));
  const hasBase = plan.versionFile === undefined || ground.hasBase;
  if (!hasBase) {
    const reason = `The plan begins after ${chain.base}, which the install has not reached, as far as is known.`;
    options.onWarning?.(`${reason} Its version is left as it is.`);
  }

  const earlier = record.journal?.begun ?? [];
  // This plan cannot check data from before its base. Recording the base as begun keeps later runs from trusting it.
  const lacksBase = chain.base !== undefined && (!hasBase || lost.length > 0);
  const entry = { sound, begun: [...earlier, ...(lacksBase ? [chain.versionAt(0)] : []), ...chain.exactVersions()] };
  // A repair that finds the version true claims nothing new of the files that it has only read.
  const isTrueAlready = decision.finding === "sound" && !record.journal && decision.firstPatch === plan.patches.length;
  const vouchedFor = isTrueAlready ? [] : plan.targets.map(({ path }) => path).filter(selection.includesTarget);
  const assignment = { plan, selection, record, work, vouchedFor, entry };
  const isUnedited = manifest.marks?.findings === (await withPauses(markingFindings(manifest.damaged), options.signal));
  if (lacksBase || !isUnedited) return { ...assignment, ending: { entry } };
  if (selection.globs.length === 0) return { ...assignment, ending: { version: versionAfter(plan, standing, work) } };
  const isSure = soundCount !== undefined && !record.journal?.isIncomplete;
  return {
    ...assignment,
    ending: { entry: isSure ? { sound, begun: [...earlier, ...chain.exactVersions(soundCount)] } : entry },
  };
}
