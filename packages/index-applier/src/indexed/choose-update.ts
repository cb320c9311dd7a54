// Chooses the work of an update. It reads the install's state, asks `decide` what that allows, and then uses a
// checkpoint or a scan to leave out what is done already. Nothing here changes the install.
//
// Bytes are left alone only if the version, a checkpoint that still fits the files, or a scan shows that they are
// right.
import { hasCode, pathKey } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import type { Checkpoint, IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { loadStoredCheckpoint, type ResumeOptions, warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { type Selection, type SelectionChoices, selectFiles } from "../selection.ts";
import { type Decision, decide, type Goal, newerVersionOf } from "../state/decision.ts";
import { lastGoodVersionOf } from "../state/install-state.ts";
import { cannotScan, doubtOf, newerThanPlan, notOfPlan } from "../state/refusals.ts";
import { labelOfStart, versionOfLabel } from "../state/start-label.ts";
import { checkpointFileOf } from "../state/state-files.ts";
import { classifyFiles, fsOpsLeft } from "./classify-files.ts";
import { findEditedFiles } from "./edited-files.ts";
import { describeLoss, findShortfall, partialWriteWarning, perhapsLost } from "./file-sizes.ts";
import { deletesOfObsolete } from "./fs-ops.ts";
import { type ChannelFacts, type InstallSnapshot, type Operation, readSnapshot, versionAfter } from "./operation.ts";
import { findMismatch, type Resumption, resumeGiven, resumeStored, type UpdateScope } from "./resume-work.ts";
import { bytesToScanOf, scanFiles } from "./scan.ts";
import { type Work, workToUpdate } from "./work.ts";

export interface UpdateChoices extends SelectionChoices, ResumeOptions {
  from?: string;
  channel?: ChannelFacts;
  /** One that the caller hands in, in place of the stored one. */
  resumeAt?: Checkpoint;
  /** Skips the scan, and assumes that everything it would read is wrong. This gives an upper bound for the work. */
  assumesWorst?: boolean;
  /** A file that cannot be read counts as unedited. It is for looking ahead while the game runs. */
  skipsHeld?: boolean;
}

/** The decision, or the refusal that it leads to. */
function decideOrRefuse(plan: Plan, { chain, record }: InstallSnapshot, { from, channel }: UpdateChoices): Decision {
  // A plan without a version file cannot tell what the install has, so it assumes that the install is at its base.
  const claimed = from ?? (plan.versionFile === undefined ? plan.baseVersion : undefined);
  const override = claimed === undefined ? undefined : { version: versionOfLabel(claimed) };
  const goal: Goal = { ...channel, by: channel ? "channel" : "plan", chain, override };
  const decision = decide(record, goal);
  if (decision.action !== "refuse") return decision;
  const version = claimed?.trim() ?? record.version;
  if (decision.finding === "newer") throw newerThanPlan(override ? version : newerVersionOf(record, goal), chain);
  if (record.journal && decision.finding !== "unknown") throw cannotScan(version, doubtOf(decision), chain);
  throw notOfPlan(version, override ? "--from" : (plan.versionFile ?? "The install"), chain);
}

async function findResumption(
  plan: Plan,
  update: UpdateScope,

  workspace: Workspace,
  options: UpdateChoices,
): Promise<Resumption | string | undefined> {
  const { resumeAt: given } = options;
  const path = checkpointFileOf(plan.versionFile);
  const checkpoint = given ?? (options.autoResume ? await loadStoredCheckpoint(workspace, path, true) : undefined);
  if (!checkpoint) return undefined;
  const mismatch = findMismatch(checkpoint, plan, update);
  if (mismatch !== undefined) return mismatch;
  const fitting = checkpoint as IndexedCheckpoint;
  return given ? resumeGiven(fitting, plan, update.files, workspace) : resumeStored(fitting, update.files, workspace);
}

/**
 * Works out the journal's entry during the work, and how the work ends. `repairs` says that it rewrites older bytes.
 */
function journalingOf(
  plan: Plan,
  snapshot: InstallSnapshot,
  { decision, selection, work, repairs }: { decision: Decision; selection: Selection; work: Work; repairs: boolean },
  isForced: boolean,
): Pick<Operation, "entry" | "ending"> {
  const { chain, record } = snapshot;
  const isWhole = selection.globs.length === 0;
  // `from` overrides the journal only in a run on all files, since only that can make a version true.
  const startsAfresh = isWhole && isForced && decision.finding === "trusted";
  const lastGoodVersion = startsAfresh ? decision.lastGoodVersion : lastGoodVersionOf(record);
  const earlier = startsAfresh ? [] : (record.journal?.begun ?? []);
  const later = chain.exactVersions(decision.firstPatch);
  const entry = { lastGoodVersion, begun: [...earlier, ...(repairs ? chain.exactVersions() : later)] };
  if (isWhole) return { entry, ending: { version: versionAfter(plan, snapshot, work) } };
  return { entry, ending: { entry: { lastGoodVersion, begun: [...earlier, ...later] } } };
}

/** Decides what the install is, and what it takes to bring it to the plan's last version. It changes nothing. */
export async function chooseUpdate(
  plan: Plan,

  workspace: Workspace,
  options: UpdateChoices,
): Promise<Operation> {
  const selection = await selectFiles(plan, options, workspace.run);
  const snapshot = await readSnapshot(plan, workspace, options);
  const { chain, record, sizes } = snapshot;
  const decision = decideOrRefuse(plan, snapshot, options);
  const { firstPatch } = decision;
  const isScan = decision.action === "scan";
  const isForced = options.from !== undefined;

  const fullWork = workToUpdate(plan, firstPatch, selection);
  const checksEdits = options.channel !== undefined && !isScan;
  const edited = checksEdits
    ? await findEditedFiles(plan, fullWork.files, firstPatch, sizes, workspace).catch((error) => {
        if (options.skipsHeld && hasCode(error, "Io")) return [];
        throw error;
      })
    : [];
  const { repairable, lost } = findShortfall(plan, firstPatch, sizes, selection, edited);
  if (lost.length > 0 && !isForced) throw cannotScan(record.version, describeLoss(lost), chain);
  const incomplete = [...new Set([...lost, ...perhapsLost(plan, sizes, selection)])];
  if (incomplete.length > 0) workspace.run.warn(partialWriteWarning(incomplete));

  const filesReset = [...repairable].map(({ path }) => path).filter((path) => sizes.has(pathKey(path)));
  for (const path of checksEdits ? filesReset : [])
    workspace.run.warn(`${path} has been changed, and is reset to the release's.`);
  const update = { chain, firstPatch, only: selection.globs, files: fullWork.files };
  const found = await findResumption(plan, update, workspace, options);
  if (typeof found === "string" && (options.resumeAt || !isScan)) warnOfRestart(workspace.run, found);
  const resumption = typeof found === "string" ? undefined : found;

  // Without a checkpoint, only a look at the files tells what an unfinished run has done.
  const takesOver = record.journal !== undefined && !resumption && !isForced && selection.globs.length === 0;
  const scansAll = isScan || takesOver;
  const classified = classifyFiles(plan, fullWork.files, { scansAll, repairable, resumption, sizes });
  const scanned = options.assumesWorst
    ? {
        files: classified.toScan.map(({ file }) => file),
        spared: classified.toScan.map(({ file }) => pathKey(file.target.path)),
      }
    : await scanFiles(plan, classified.toScan, workspace);
  const repairs = repairable.size > 0;
  const work: Work = {
    fsOps: [
      ...(isScan ? deletesOfObsolete(plan, options.channel?.history) : []),
      ...fsOpsLeft(plan, fullWork.fsOps, { resumption, isGiven: options.resumeAt !== undefined, repairs }),
    ],
    files: [...classified.files, ...scanned.files].sort((a, b) => a.targetIndex - b.targetIndex),
    spared: new Set([...classified.spared, ...scanned.spared]),
  };

  const goodPatchCount = chain.countAt(decision.lastGoodVersion) ?? 0;
  const start = {
    from: labelOfStart(chain, goodPatchCount),
    goodPatchCount,
    isScan,
    bytesToScan: bytesToScanOf(classified.toScan),
    fullWork: { from: labelOfStart(chain, firstPatch), files: fullWork.files },
    resumedFrom: resumption?.checkpoint,
  };
  const journaling = journalingOf(plan, snapshot, { decision, selection, work, repairs }, isForced);
  const filesRead = classified.toScan.map(({ file }) => file.target.path);
  return { plan, selection, record, work, filesRead, start, ...journaling };
}
