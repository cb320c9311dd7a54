// Chooses the work of a repair from the damage that a verification has found, and decides whether that work makes the
// plan's version true. It does so only if all files were checked, nobody has edited the findings, and the install has
// whatever came before the plan's base. Nothing here changes the install.
import type { Run } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import { type SelectionChoices, selectFiles } from "../selection.ts";
import { basisOfRepair, type Decision, decide, type Goal, newerVersionOf } from "../state/decision.ts";
import type { InstallState } from "../state/install-state.ts";
import { cannotScan, newerThanPlan } from "../state/refusals.ts";
import { locateFile } from "../verify/inspect-files.ts";
import {
  checkManifestInSteps,
  digestFindingsInSteps,
  digestOfInstall,
  type RepairManifest,
} from "../verify/manifest.ts";
import { verifyInstall } from "../verify/plan-verifier.ts";
import { findShortfall, partialWriteWarning, perhapsLost } from "./file-sizes.ts";
import { deletesFiles, deletesOfObsolete } from "./fs-ops.ts";
import { type ChannelFacts, type Operation, readSnapshot, versionAfter } from "./operation.ts";
import { type Work, workToRepairInSteps } from "./work.ts";

export interface RepairChoices extends SelectionChoices {
  manifest?: RepairManifest;
  /** Set when an index is used for an update, which must refuse an install that is newer than the index. */
  refusesNewer?: boolean;
  /** With this, the repair also runs the deletes that the install may have missed, so that its version becomes true. */
  channel?: ChannelFacts;
}

/** Whether the files are still those that the manifest was made from. */
async function isOfInstall(
  manifest: RepairManifest,
  plan: Plan,
  workspace: Workspace,
  { folderInRoot }: SelectionChoices,
): Promise<boolean> {
  const selection = await selectFiles(plan, { only: manifest.only, folderInRoot }, workspace.run.silent());
  const files = [];
  for (const target of plan.targets) {
    if (selection.includesTarget(target.path)) files.push(await locateFile({ target }, workspace));
  }
  return manifest.marks?.install === digestOfInstall(workspace.install.identity, files);
}

async function currentManifest(
  plan: Plan,

  workspace: Workspace,
  options: RepairChoices,
): Promise<RepairManifest> {
  const { manifest } = options;
  if (!manifest) return verifyInstall(plan, workspace, options);
  await workspace.run.complete(checkManifestInSteps(manifest, plan));
  if (await isOfInstall(manifest, plan, workspace, options)) return manifest;
  workspace.run.warn("The manifest is of another folder, or the install has changed since. Verifying again.");
  return verifyInstall(plan, workspace, { ...options, only: manifest.only });
}

/** Refuses, or warns of, a plan that is older than the install. */
function checkNewerInstall(state: InstallState, goal: Goal, { action }: Decision, run: Run): void {
  const { chain } = goal;
  const version = newerVersionOf(state, goal);
  if (action !== "refuse") run.warn(`The install is at ${version}, and this plan takes it back to ${chain.latest}.`);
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

  workspace: Workspace,
  options: RepairChoices,
): Promise<Operation> {
  const { run } = workspace;
  const snapshot = await readSnapshot(plan, workspace, options);
  const { chain, record, sizes } = snapshot;
  const { channel, refusesNewer } = options;
  const goal: Goal = { allowDowngrade: !refusesNewer, ...channel, by: "repair", chain };
  const decision = decide(record, goal);
  if (decision.finding === "newer") checkNewerInstall(record, goal, decision, run);
  const basis = basisOfRepair(record, goal, decision);
  const manifest = await currentManifest(plan, workspace, options);
  const selection = await selectFiles(plan, { only: manifest.only, folderInRoot: options.folderInRoot }, run);
  const lastGoodVersion = decision.lastGoodVersion;
  const goodPatchCount = chain.countAt(lastGoodVersion);
  const repairWork = await run.complete(workToRepairInSteps(plan, manifest));
  const work = channel ? withDeletes(plan, repairWork, basis.deletesDone, channel, sizes.keys()) : repairWork;

  const { lost } = findShortfall(plan, goodPatchCount ?? 0, sizes, selection);
  const incomplete = [...new Set([...lost, ...perhapsLost(plan, sizes, selection)])];
  if (incomplete.length > 0) run.warn(partialWriteWarning(incomplete));
  const hasBase = plan.versionFile === undefined || basis.hasBase;
  if (!hasBase) {
    const reason = `The plan begins after ${chain.base}, which the install has not reached, as far as is known.`;
    run.warn(`${reason} Its version is left as it is.`);
  }

  const earlier = record.journal?.begun ?? [];
  // This plan cannot check data from before its base. Recording the base as begun keeps later runs from trusting it.
  const lacksBase = chain.base !== undefined && (!hasBase || lost.length > 0);
  const entry = {
    lastGoodVersion,
    begun: [...earlier, ...(lacksBase ? [chain.versionAt(0)] : []), ...chain.exactVersions()],
  };
  // If the version was right already, the repair claims nothing new. The files that it only read then need no sync.
  const isTrueAlready =
    decision.finding === "trusted" && !record.journal && decision.firstPatch === plan.patches.length;
  const filesRead = isTrueAlready ? [] : plan.targets.map(({ path }) => path).filter(selection.includesTarget);
  const operation = { plan, selection, record, work, filesRead, entry };
  const isUnedited = manifest.marks?.findings === (await run.complete(digestFindingsInSteps(manifest.damaged)));
  if (lacksBase || !isUnedited) return { ...operation, ending: { entry } };
  if (selection.globs.length === 0) return { ...operation, ending: { version: versionAfter(plan, snapshot, work) } };
  const isSure = goodPatchCount !== undefined && !record.journal?.isIncomplete;
  return {
    ...operation,
    ending: {
      entry: isSure ? { lastGoodVersion, begun: [...earlier, ...chain.exactVersions(goodPatchCount)] } : entry,
    },
  };
}
