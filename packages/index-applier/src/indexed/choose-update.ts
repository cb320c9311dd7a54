import { pathKey, type RunOptions } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Checkpoint, IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { loadStoredCheckpoint, type ResumeOptions, warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { type Selection, type SelectionOptions, selectFiles } from "../selection.ts";
import { type Decision, decide, type Goal, newerVersionOf } from "../state/decision.ts";
import { lastGoodVersionOf } from "../state/install-state.ts";
import { cannotScan, doubtOf, newerThanPlan, notOfPlan } from "../state/refusals.ts";
import { labelOfStart, versionOfLabel } from "../state/start-label.ts";
import { checkpointFileOf } from "../state/state-files.ts";
import { type Assignment, type ChannelFacts, type Standing, takeStanding, versionAfter } from "./assignment.ts";
import { describeLoss, findShortfall, partialWriteWarning, perhapsLost } from "./file-sizes.ts";
import { deletesOfObsolete } from "./fs-ops.ts";
import { objectionTo, type Resumption, resumeHanded, resumeStored, type UpdateScope } from "./resume-work.ts";
import { bytesOfSuspects, scanSuspects } from "./scan.ts";
import { fsOpsLeft, sortOutFiles } from "./sort-out-files.ts";
import { type Work, workToUpdate } from "./work.ts";

export interface UpdateChoices extends RunOptions, ThreadOptions, SelectionOptions, ResumeOptions {
  from?: string;
  channel?: ChannelFacts;
  /** Reads no installed data, and takes all that a scan would read to differ. */
  assumesWorst?: boolean;
}

/** The decision, or the refusal that it leads to. */
function decideOrRefuse(plan: Plan, { chain, record }: Standing, { from, channel }: UpdateChoices): Decision {
  // A plan without a version file has no way to tell, and takes the install to be at its base.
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
  handed: Checkpoint | undefined,
  workspace: Workspace,
  options: UpdateChoices,
): Promise<Resumption | string | undefined> {
  const path = checkpointFileOf(plan.versionFile);
  const checkpoint = handed ?? (options.autoResume ? await loadStoredCheckpoint(workspace, path, options) : undefined);
  if (!checkpoint) return undefined;
  const objection = objectionTo(checkpoint, plan, update);
  if (objection !== undefined) return objection;
  const fitting = checkpoint as IndexedCheckpoint;
  return handed ? resumeHanded(fitting, plan, update.files, workspace) : resumeStored(fitting, update.files, workspace);
}

/** What the journal says during the work, and how the work ends. `mends`: it writes bytes of earlier patches. */
function bookkeepingOf(
  plan: Plan,
  standing: Standing,
  { decision, selection, work, mends }: { decision: Decision; selection: Selection; work: Work; mends: boolean },
  isByWord: boolean,
): Pick<Assignment, "entry" | "ending"> {
  const { chain, record } = standing;
  const isWhole = selection.globs.length === 0;
  // The caller's word replaces the journal only for a run that may make it true.
  const startsAfresh = isWhole && isByWord && decision.finding === "sound";
  const sound = startsAfresh ? decision.lastGoodVersion : lastGoodVersionOf(record);
  const earlier = startsAfresh ? [] : (record.journal?.begun ?? []);
  const later = chain.exactVersions(decision.firstPatch);
  const entry = { sound, begun: [...earlier, ...(mends ? chain.exactVersions() : later)] };
  if (isWhole) return { entry, ending: { version: versionAfter(plan, standing, work) } };
  return { entry, ending: { entry: { sound, begun: [...earlier, ...later] } } };
}

/** Decides what the install is, and what it takes to bring it to the plan's last version. It changes nothing. */
export async function chooseUpdate(
  plan: Plan,
  handed: Checkpoint | undefined,
  workspace: Workspace,
  options: UpdateChoices,
): Promise<Assignment> {
  const selection = await selectFiles(plan, options);
  const standing = await takeStanding(plan, workspace, options);
  const { chain, record, sizes } = standing;
  const decision = decideOrRefuse(plan, standing, options);
  const { firstPatch } = decision;
  const isScan = decision.action === "scan";
  const isByWord = options.from !== undefined;

  const { mendable, lost } = findShortfall(plan, firstPatch, sizes, selection);
  if (lost.length > 0 && !isByWord) throw cannotScan(record.version, describeLoss(lost), chain);
  const holed = [...new Set([...lost, ...perhapsLost(plan, sizes, selection)])];
  if (holed.length > 0) options.onWarning?.(partialWriteWarning(holed));

  const course = workToUpdate(plan, firstPatch, selection);
  const update = { chain, firstPatch, only: selection.globs, files: course.files };
  const found = await findResumption(plan, update, handed, workspace, options);
  if (typeof found === "string" && (handed || !isScan)) warnOfRestart(options, found);
  const resumption = typeof found === "string" ? undefined : found;

  // Without a checkpoint, only a look at the files tells what an unfinished run has done.
  const takesOver = record.journal !== undefined && !resumption && !isByWord && selection.globs.length === 0;
  const suspectsAll = isScan || takesOver;
  const sorted = sortOutFiles(plan, course.files, { suspectsAll, mendable, resumption, sizes });
  const scanned = options.assumesWorst
    ? {
        files: sorted.suspects.map(({ file }) => file),
        spared: sorted.suspects.map(({ file }) => pathKey(file.target.path)),
      }
    : await scanSuspects(plan, sorted.suspects, { tree: workspace.survey, install: workspace.install }, options);
  const mends = mendable.size > 0;
  const work: Work = {
    fsOps: [
      ...(isScan ? deletesOfObsolete(plan, options.channel?.history) : []),
      ...fsOpsLeft(plan, course.fsOps, { resumption, isHanded: handed !== undefined, mends }),
    ],
    files: [...sorted.files, ...scanned.files].sort((a, b) => a.targetIndex - b.targetIndex),
    spared: new Set([...sorted.spared, ...scanned.spared]),
  };

  const soundCount = chain.countAt(decision.lastGoodVersion) ?? 0;
  const start = {
    from: labelOfStart(chain, soundCount),
    soundCount,
    isScan,
    bytesToScan: bytesOfSuspects(sorted.suspects),
    course: { from: labelOfStart(chain, firstPatch), files: course.files },
    resumedFrom: resumption?.checkpoint,
  };
  const bookkeeping = bookkeepingOf(plan, standing, { decision, selection, work, mends }, isByWord);
  const vouchedFor = sorted.suspects.map(({ file }) => file.target.path);
  return { plan, selection, record, work, vouchedFor, start, ...bookkeeping };
}
