import type { RunOptions } from "@zipatch/common";
import { isOlder, type Plan, VersionChain } from "@zipatch/format/internal";
import type { IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { refuseOtherPlatform } from "../guards/platform.ts";
import { refuseWrongFolder } from "../guards/wrong-folder.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Selection } from "../selection.ts";
import type { Evidence } from "../state/decision.ts";
import { InstallRecord, type JournalEntry } from "../state/install-record.ts";
import { NONE } from "../state/start-label.ts";
import { type FileSizes, measureFiles } from "./file-sizes.ts";
import { isOfPlan } from "./resume-work.ts";
import type { FileWork, Work } from "./work.ts";

/** An update or a repair, with its work chosen. */
export interface Assignment {
  plan: Plan;
  selection: Selection;
  record: InstallRecord;
  /** What is left to do. */
  work: Work;
  /** Goes into the journal before the first change. */
  entry: JournalEntry;
  /** The version that the work makes true, or what the journal says after work that makes none true. */
  ending: { version: string | undefined } | { entry: JournalEntry };
  /** A repair has none. */
  start?: UpdateStart;
}

interface UpdateStart {
  /** The version that the install was sound at, or `none`, and how many patches that stands for. */
  from: string;
  soundCount: number;
  isScan: boolean;
  /** How much installed data it takes to choose the work. */
  bytesToScan: number;
  /** The update as if nothing of it were done, which is what its checkpoints count in. */
  course: { from: string; files: FileWork[] };
  resumedFrom: IndexedCheckpoint | undefined;
}

/** An install as it stands to a plan, before anything is decided. */
export interface Standing {
  chain: VersionChain;
  record: InstallRecord;
  evidence: Evidence;
  sizes: FileSizes;
}

export async function takeStanding(
  plan: Plan,
  workspace: Workspace,
  options: RunOptions & { from?: string },
): Promise<Standing> {
  if (options.from?.trim() !== NONE) await refuseWrongFolder(workspace, plan);
  await refuseOtherPlatform(
    workspace.survey,
    plan.targets.map(({ path }) => path),
  );
  const record = await InstallRecord.read(workspace, { ...plan, isOwn: (each) => isOfPlan(each, plan) }, options);
  const sizes = await measureFiles(plan, workspace, options.signal);
  const evidence = { version: record.version, journal: record.journal, hasFiles: sizes.size > 0 };
  return { chain: new VersionChain(plan), record, evidence, sizes };
}

/** The version after a run on the whole install. */
export function versionAfter(plan: Plan, { chain, evidence }: Standing, work: Work): string | undefined {
  const { latest } = chain;
  if (plan.versionFile === undefined || latest === undefined) return undefined;
  const { version = latest, journal } = evidence;
  // A history's bare date says more than the name of a part that may not be its last.
  const saysMore = chain.countAt(version) === plan.patches.length && isOlder(latest, version);
  return saysMore && !journal && work.files.length === 0 ? version : latest;
}
