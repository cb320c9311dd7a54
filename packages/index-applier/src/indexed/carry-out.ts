import { type RunOptions, throwIfCancelled, trackProgress } from "@zipatch/common";
import { NOTHING_INSTALLED, type Plan } from "@zipatch/format/internal";
import { type PatchSource, RegionFetcher, type SourceStats } from "@zipatch/patch-source/internal";
import { type ThreadOptions, withPool } from "@zipatch/workers";
import type { IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { Checkpointer, type CheckpointSink } from "../checkpoints/sink.ts";
import { loadStoredCheckpoint, type ResumeOptions, StoredCheckpoints } from "../checkpoints/stored-checkpoints.ts";
import { blockedError } from "../guards/blocked-files.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { Workspace } from "../install/workspace.ts";
import { checkpointFileOf, removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import type { Assignment } from "./assignment.ts";
import { Frontier } from "./frontier.ts";
import { runFsOps } from "./fs-ops.ts";
import { probeSource, writeRegions } from "./region-writer.ts";
import { type Rehearsal, rehearse } from "./rehearsal.ts";
import { stamper } from "./resume-work.ts";
import { bytesOfWork } from "./work.ts";

export interface Outcome extends SourceStats {
  /** What the version file now says, if the run wrote it or found it right. */
  version: string | undefined;
  filesWritten: number;
  filesDeleted: number;
  /** Files that a channel's repair has deleted though the plan does not know them, as RemoveAll does to a player's own. */
  straysDeleted?: string[];
  bytesWritten: number;
}

export interface CarryOptions extends RunOptions, ThreadOptions, ResumeOptions {
  sink?: CheckpointSink<IndexedCheckpoint>;
}

/** All that can refuse the run, and then what must be on disk before the install changes. Says if the journal was written. */
async function prepare(
  assignment: Assignment,
  { growth, blocked, destroys }: Rehearsal,
  workspace: Workspace,
  fetcher: RegionFetcher,
  options: RunOptions,
): Promise<boolean> {
  const { plan, work, start, record, entry } = assignment;
  if (blocked.length > 0) throw blockedError(blocked);
  const { shortage } = await new SpaceBudget().add(workspace.install, growth);
  if (shortage) throw shortage;
  // A mistyped source, or no network, must not cost the player a game that works.
  if (destroys) await probeSource(plan, work.files, fetcher);
  // Making a folder cannot make a version file wrong.
  if (work.files.length === 0 && !destroys) return false;
  await record.note(entry);
  const checkpointFile = checkpointFileOf(plan.versionFile);
  const keep = start?.resumedFrom && checkpointFile;
  await removeState(workspace, [checkpointFile, SEQUENTIAL_CHECKPOINT_FILE], { ...options, keep });
  return true;
}

/** Does an assignment's work, and leaves the journal in place. Gives its rehearsal if it changed any file. */
export async function changeInstall(
  assignment: Assignment,
  workspace: Workspace,
  fetcher: RegionFetcher,
  options: CarryOptions,
): Promise<Rehearsal | undefined> {
  const { plan, selection, work, start } = assignment;
  const vouch = (): Promise<void> => workspace.files.vouchFor(assignment.vouchedFor, options.signal);
  if (work.fsOps.length === 0 && work.files.length === 0) {
    await vouch();
    await workspace.settle();
    return undefined;
  }
  const bytes = bytesOfWork(plan, work.files);
  return withPool(bytes, options, async (pool) => {
    const rehearsal = await rehearse(assignment, workspace, options);
    const hasBegun = await prepare(assignment, rehearsal, workspace, fetcher, options);
    await vouch();
    const path = checkpointFileOf(plan.versionFile);
    const stored = start && StoredCheckpoints.open(workspace, path, stamper(start.course.files, workspace), options);
    const checkpointer = new Checkpointer([start && options.sink, stored], workspace.files, options);
    const frontier = new Frontier(assignment, checkpointer);
    await checkpointer.finishAfter(async () => {
      await runFsOps(workspace, plan, work, selection.includes, options.signal);
      await frontier.passFsOps();
      const bytesBefore = start?.resumedFrom?.bytesWritten ?? 0;
      const onBytes = trackProgress(options, "apply", bytesBefore + bytes, bytesBefore);
      const listener = { onBytes, onPassed: frontier.pass.bind(frontier) };
      await writeRegions(plan, rehearsal.sizes, { workspace, fetcher, pool, signal: options.signal }, listener);
      await frontier.passAll();
      await workspace.settle();
      throwIfCancelled(options.signal);
      stored?.discard();
    });
    await workspace.files.closeAll();
    return hasBegun ? rehearsal : undefined;
  });
}

/** After a run that makes no version true, the journal stays for as long as there is a version to be wrong about. */
async function leaveUnfinished({ record }: Assignment, entry: Assignment["entry"], isSettled: boolean): Promise<void> {
  const isEmpty = (version: string | undefined): boolean => version === undefined || version === NOTHING_INSTALLED;
  const claimsNothing = isEmpty(record.version) && isEmpty(entry.sound);
  await (claimsNothing || entry.begun.length === 0 ? record.clear() : record.note({ ...entry, isSettled }));
}

/** The one sequential checkpoint of a folder may be that of another repository. */
async function isSequentialCheckpointOf({ patches }: Plan, workspace: Workspace): Promise<boolean> {
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE, {});
  return checkpoint?.kind !== "sequential" || patches.some(({ name }) => name === checkpoint.patchName);
}

/** Does an assignment's work, then writes the version file and clears the state that the work made needless. */
export async function carryOut(
  assignment: Assignment,
  workspace: Workspace,
  source: PatchSource,
  options: CarryOptions,
): Promise<Outcome> {
  const { plan, work, record, ending } = assignment;
  const hadJournal = record.journal !== undefined;
  const wasSettled = record.journal?.isSettled ?? !hadJournal;
  workspace.warnOfTwins(options);
  const fetcher = new RegionFetcher(source, plan.patches, options);
  const changes = await changeInstall(assignment, workspace, fetcher, options).finally(() => fetcher.close());
  const version = "version" in ending ? ending.version : undefined;
  if ("version" in ending) await (version === undefined ? record.clear() : record.commit(version));
  else if (changes) await leaveUnfinished(assignment, ending.entry, wasSettled);
  const endsPatches = "version" in ending && (hadJournal || (await isSequentialCheckpointOf(plan, workspace)));
  const spent = [checkpointFileOf(plan.versionFile), ...(endsPatches ? [SEQUENTIAL_CHECKPOINT_FILE] : [])];
  await removeState(workspace, spent, options);
  const counts = { filesWritten: work.files.length, filesDeleted: workspace.filesDeleted };
  const strays = changes?.strays.length ? { straysDeleted: changes.strays } : {};
  return { version, ...counts, ...strays, bytesWritten: bytesOfWork(plan, work.files), ...fetcher.stats };
}
