import { type RunOptions, withPauses } from "@zipatch/common";
import { compareVersions, NOTHING_INSTALLED, type Plan } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import { type SelectionOptions, selectFiles } from "../selection.ts";
import { decide, soundVersionOf } from "../state/decision.ts";
import { cannotScan, newerThanPlan, newerVersionOf } from "../state/refusals.ts";
import { locateFile } from "../verify/inspect-files.ts";
import { checkManifest, markingFindings, markOfInstall, type RepairManifest } from "../verify/manifest.ts";
import type { PlanVerifier } from "../verify/plan-verifier.ts";
import { type Assignment, type Standing, takeStanding, versionAfter } from "./assignment.ts";
import { findShortfall, partialWriteWarning, perhapsLost } from "./file-sizes.ts";
import { deletesFiles } from "./fs-ops.ts";
import { type Work, workToRepair } from "./work.ts";

export interface RepairChoices extends RunOptions, ThreadOptions, SelectionOptions {
  manifest?: RepairManifest;
  /** Set where an index stands in for an update, which must not take the install back. */
  refusesNewer?: boolean;
  /** Also runs the deletes of the patches that the install is known to lack, as a channel's repair does. */
  runsLaterDeletes?: boolean;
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

/** Whether all bytes from before the plan's base are known to be there, since a repair cannot check or supply them. */
function hasReachedBase({ chain, evidence }: Standing): boolean {
  const sound = soundVersionOf(evidence);
  if (chain.base === undefined) return true;
  if (sound === undefined || sound === NOTHING_INSTALLED) return false;
  const isFromBaseOn = chain.countAt(sound) !== undefined || (compareVersions(sound, chain.base) ?? -1) > 0;
  return isFromBaseOn && (evidence.journal?.begun ?? []).every((version) => chain.countAt(version));
}

/** Refuses, or warns of, a plan that is older than the install. */
function mindNewerInstall({ chain, evidence }: Standing, options: RepairChoices): void {
  if (decide(evidence, chain).finding !== "newer") return;
  const version = newerVersionOf(evidence, chain);
  if (options.refusesNewer) throw newerThanPlan(version, chain);
  if (chain.base !== undefined) {
    throw cannotScan(version, `The install is at ${version}, after this plan's end.`, chain);
  }
  options.onWarning?.(`The install is at ${version}, and this plan takes it back to ${chain.latest}.`);
}

function withLaterDeletes(plan: Plan, work: Work, firstPatch: number | undefined, keys: Iterable<string>): Work {
  const later = plan.fsOps.filter(({ patch }) => patch >= (firstPatch ?? plan.patches.length));
  const deletes = later.filter((op) => deletesFiles(op) || op.kind === "deleteFolder");
  return { ...work, fsOps: [...deletes, ...work.fsOps], spared: new Set(keys) };
}

/** Finds the damage, and whether mending it makes the plan's version true. It changes nothing. */
export async function chooseRepair(
  plan: Plan,
  verifier: PlanVerifier,
  workspace: Workspace,
  options: RepairChoices,
): Promise<Assignment> {
  const standing = await takeStanding(plan, workspace, options);
  const { chain, record, evidence, sizes } = standing;
  mindNewerInstall(standing, options);
  const manifest = await currentManifest(plan, verifier, workspace, options);
  const selection = await selectFiles(plan, { only: manifest.only, within: options.within });
  const sound = soundVersionOf(evidence);
  const soundCount = chain.countAt(sound);
  const mending = workToRepair(plan, manifest);
  const work = options.runsLaterDeletes ? withLaterDeletes(plan, mending, soundCount, sizes.keys()) : mending;

  const { lost } = findShortfall(plan, soundCount ?? 0, sizes, selection);
  const holed = [...new Set([...lost, ...perhapsLost(plan, sizes, selection)])];
  if (holed.length > 0) options.onWarning?.(partialWriteWarning(holed));
  const hasBase = plan.versionFile === undefined || hasReachedBase(standing);
  if (!hasBase) {
    const reason = `The plan begins after ${chain.base}, which the install has not reached, as far as is known.`;
    options.onWarning?.(`${reason} Its version is left as it is.`);
  }

  const earlier = evidence.journal?.begun ?? [];
  // The base among the versions that were begun keeps the doubt about all before it.
  const lacksBase = chain.base !== undefined && (!hasBase || lost.length > 0);
  const entry = { sound, begun: [...earlier, ...(lacksBase ? [chain.versionAt(0)] : []), ...chain.exactVersions()] };
  const assignment = { plan, selection, record, work, entry };
  const isUnedited = manifest.marks?.findings === (await withPauses(markingFindings(manifest.damaged), options.signal));
  if (lacksBase || !isUnedited) return { ...assignment, ending: { entry } };
  if (selection.globs.length === 0) return { ...assignment, ending: { version: versionAfter(plan, standing, work) } };
  const isSure = soundCount !== undefined && !evidence.journal?.isIncomplete;
  return {
    ...assignment,
    ending: { entry: isSure ? { sound, begun: [...earlier, ...chain.exactVersions(soundCount)] } : entry },
  };
}
