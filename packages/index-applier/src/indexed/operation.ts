import { isOlder, type Plan, VersionChain, type VersionHistory } from "@zipatch/format/internal";
import type { IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { refuseOtherPlatform } from "../guards/platform.ts";
import { refuseOtherRegion } from "../guards/region.ts";
import { refuseWrongFolder } from "../guards/wrong-folder.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Selection } from "../selection.ts";
import { InstallRecord, type JournalEntry } from "../state/install-record.ts";
import { NONE } from "../state/start-label.ts";
import { type FileSizes, measureFiles } from "./file-sizes.ts";
import { isOfPlan } from "./resume-work.ts";
import type { FileWork, Work } from "./work.ts";

/** What a channel adds to one of its plans. */
export interface ChannelFacts {
  /** XIVLauncher's indexes have none. */
  history?: VersionHistory;
  allowDowngrade: boolean;
  /**
   * Whether the channel installs the global launcher. Finding that launcher then says nothing about the install's
   * region.
   */
  hasBoot: boolean;
}

/** An update or a repair, with its work chosen. */
export interface Operation {
  plan: Plan;
  selection: Selection;
  record: InstallRecord;
  /** What is left to do. */
  work: Work;
  /** The files that were read and found right. They are synced before a version or a checkpoint relies on them. */
  filesRead: readonly string[];
  /** Goes into the journal before the first change. */
  entry: JournalEntry;
  /** The version that the work makes true. Work that makes none true has the journal entry that it leaves instead. */
  ending: { version: string | undefined } | { entry: JournalEntry };
  /** A repair has none. */
  start?: UpdateStart;
}

interface UpdateStart {
  /** The install's last good version, or `none`. `goodPatchCount` is the number of patches that this stands for. */
  from: string;
  goodPatchCount: number;
  isScan: boolean;
  /** How much installed data it takes to choose the work. */
  bytesToScan: number;
  /** The whole update, including what an earlier run has done. Checkpoints are positions in this. */
  fullWork: { from: string; files: FileWork[] };
  resumedFrom: IndexedCheckpoint | undefined;
}

/** What was read from an install, before anything is decided. */
export interface InstallSnapshot {
  chain: VersionChain;
  record: InstallRecord;
  sizes: FileSizes;
}

export async function readSnapshot(
  plan: Plan,
  workspace: Workspace,
  options: { from?: string; channel?: ChannelFacts },
): Promise<InstallSnapshot> {
  if (options.from?.trim() !== NONE) {
    await refuseWrongFolder(workspace, plan);
    await refuseOtherRegion(workspace, plan.patches, options.channel?.hasBoot);
  }
  await refuseOtherPlatform(
    workspace.initialTree,
    plan.targets.map(({ path }) => path),
  );
  const record = await InstallRecord.read(workspace, { ...plan, isOwn: (each) => isOfPlan(each, plan) });
  const sizes = await measureFiles(plan, workspace);
  return { chain: new VersionChain(plan), record, sizes };
}

/** The version after a run on the whole install. */
export function versionAfter(plan: Plan, { chain, record }: InstallSnapshot, work: Work): string | undefined {
  const { latest } = chain;
  if (plan.versionFile === undefined || latest === undefined) return undefined;
  const { version = latest, journal } = record;
  // Keep a history's bare date if the install has it. It says that all parts are there, which a part's name does not.
  const saysMore = chain.countAt(version) === plan.patches.length && isOlder(latest, version);
  return saysMore && !journal && work.files.length === 0 ? version : latest;
}
