// Carries out an update or a repair whose work has been chosen. The order is what keeps an install safe when a run
// stops: first every check that can refuse, then the journal, the deletes and the writes, then a sync, and the version
// file last.

import type { Run } from "@zipatch/common";
import { NOTHING_INSTALLED, type Plan } from "@zipatch/format/internal";
import { isRemote, type PatchSource, RegionFetcher, type SourceStats } from "@zipatch/patch-source/internal";
import { threadsFor } from "@zipatch/workers";
import type { IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { Checkpointer, type CheckpointSink } from "../checkpoints/sink.ts";
import { loadStoredCheckpoint, type ResumeOptions, StoredCheckpoints } from "../checkpoints/stored-checkpoints.ts";
import { measureNeedsInSteps, neededFilesOf, storedPatchesOf } from "../downloads/plan-downloads.ts";
import { blockedError } from "../guards/blocked-files.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { Workspace } from "../install/workspace.ts";
import { checkpointFileOf, removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { CheckpointTracker } from "./checkpoint-tracker.ts";
import { setExecutables } from "./executables.ts";
import { runFsOps } from "./fs-ops.ts";
import type { Operation } from "./operation.ts";
import { probeSource, writeRegions } from "./region-writer.ts";
import { stamper } from "./resume-work.ts";
import { type Simulation, simulate } from "./simulation.ts";
import { bytesOfWork } from "./work.ts";
import type { WriteJob } from "./write-jobs.ts";

export interface Outcome extends SourceStats {
  /** What the version file now says, if the run wrote it or found it right. */
  version: string | undefined;
  filesWritten: number;
  filesDeleted: number;
  /** Files that a channel's repair has deleted though the plan does not know them, as RemoveAll does to a player's own. */
  straysDeleted?: string[];
  bytesWritten: number;
}

export interface OperationOptions extends ResumeOptions {
  sink?: CheckpointSink<IndexedCheckpoint>;
}

/** Runs the checks that can refuse the work, and then writes the journal. Returns whether a journal was needed. */
async function prepare(
  operation: Operation,
  { growth, blocked, destroys }: Simulation,
  workspace: Workspace,
  fetcher: RegionFetcher,
): Promise<boolean> {
  const { plan, work, start, record, entry } = operation;
  if (blocked.length > 0) throw blockedError(blocked);
  const { shortage } = await new SpaceBudget().add(workspace.install, growth);
  if (shortage) throw shortage;
  // A mistyped source, or no network, must not cost the player a game that works.
  if (destroys) await probeSource(plan, work.files, fetcher);
  // Making a folder cannot make a version file wrong.
  if (work.files.length === 0 && !destroys) return false;
  workspace.run.throwIfStopped();
  await record.note(entry);
  const checkpointFile = checkpointFileOf(plan.versionFile);
  const keep = start?.resumedFrom && checkpointFile;
  await removeState(workspace, [checkpointFile, SEQUENTIAL_CHECKPOINT_FILE], keep);
  return true;
}

/** Does an operation's work, and leaves the journal in place. Returns the simulation if any file was changed. */
export async function changeInstall(
  operation: Operation,
  workspace: Workspace,
  fetcher: RegionFetcher,
  options: OperationOptions,
): Promise<Simulation | undefined> {
  const { plan, selection, work, start } = operation;
  const { run } = workspace;
  const syncFilesRead = (): Promise<void> => workspace.files.includeInSync(operation.filesRead, run);
  if (work.fsOps.length === 0 && work.files.length === 0) {
    await syncFilesRead();
    await setExecutables(operation, workspace);
    await workspace.sync();
    return undefined;
  }
  const bytes = bytesOfWork(plan, work.files);
  // The threads start while the work is being simulated.
  threadsFor(run, bytes);
  const simulation = await simulate(operation, workspace);
  const hasBegun = await prepare(operation, simulation, workspace, fetcher);
  await syncFilesRead();
  const path = checkpointFileOf(plan.versionFile);
  const stored =
    start && options.autoResume && workspace.syncs
      ? new StoredCheckpoints(workspace, path, stamper(start.fullWork.files, workspace))
      : undefined;
  const checkpointer = new Checkpointer([start && options.sink, stored], workspace);
  const tracker = new CheckpointTracker(operation, checkpointer);
  await checkpointer.finishAfter(async () => {
    await runFsOps(workspace, plan, work, selection.includes);
    await tracker.passFsOps();
    const bytesBefore = start?.resumedFrom?.bytesWritten ?? 0;
    const onBytes = run.track("apply", bytesBefore + bytes, bytesBefore);
    // A sink of the caller's counts regions. The stored checkpoint needs only the newest place.
    const onPassed = async (jobs: WriteJob[]): Promise<void> => {
      const marks = jobs.filter(({ row, endsFile }) => endsFile || row !== undefined);
      for (const job of options.sink ? marks : marks.slice(-1)) await tracker.pass(job);
    };
    await writeRegions(plan, simulation.sizes, workspace, fetcher, { onBytes, onPassed });
    await tracker.passAll();
    await setExecutables(operation, workspace);
    await workspace.sync();
    run.throwIfStopped();
    stored?.discard();
  });
  await workspace.files.closeAll();
  return hasBegun ? simulation : undefined;
}

/** Ends a run that makes no version true. The journal stays, unless the install has no version that could be wrong. */
async function leaveUnfinished({ record }: Operation, entry: Operation["entry"], endedCleanly: boolean): Promise<void> {
  const isEmpty = (version: string | undefined): boolean => version === undefined || version === NOTHING_INSTALLED;
  const claimsNothing = isEmpty(record.version) && isEmpty(entry.lastGoodVersion);
  await (claimsNothing || entry.begun.length === 0 ? record.clear() : record.note({ ...entry, endedCleanly }));
}

/** A folder has only one sequential checkpoint, and that may belong to another repository. */
async function isSequentialCheckpointOf({ patches }: Plan, workspace: Workspace): Promise<boolean> {
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE);
  return checkpoint?.kind !== "sequential" || patches.some(({ name }) => name === checkpoint.patchName);
}

/** An update of a whole game has announced the download of all its repositories already. */
async function announceDownload({ plan, work }: Operation, source: PatchSource, run: Run): Promise<void> {
  if (!run.options.onProgress || run.meter.bytesToDownload !== undefined || !isRemote(source)) return;
  const needs = await run.complete(measureNeedsInSteps(plan, neededFilesOf(work.files), storedPatchesOf(source)));
  run.meter.bytesToDownload = needs.bytesToFetch;
}

/** Does an operation's work. It then writes the version file, and removes the state files that are no longer needed. */
export async function runOperation(
  operation: Operation,
  workspace: Workspace,
  source: PatchSource,
  options: OperationOptions,
): Promise<Outcome> {
  const { plan, work, record, ending } = operation;
  const hadJournal = record.journal !== undefined;
  const hadEndedCleanly = record.journal?.endedCleanly ?? !hadJournal;
  workspace.warnOfTwins();
  await announceDownload(operation, source, workspace.run);
  const fetcher = new RegionFetcher(source, plan.patches, workspace.run);
  const changes = await changeInstall(operation, workspace, fetcher, options).finally(() => fetcher.close());
  const version = "version" in ending ? ending.version : undefined;
  if ("version" in ending) await (version === undefined ? record.clear() : record.commit(version));
  else if (changes) await leaveUnfinished(operation, ending.entry, hadEndedCleanly);
  const endsPatches = "version" in ending && (hadJournal || (await isSequentialCheckpointOf(plan, workspace)));
  const spent = [checkpointFileOf(plan.versionFile), ...(endsPatches ? [SEQUENTIAL_CHECKPOINT_FILE] : [])];
  await removeState(workspace, spent);
  const counts = { filesWritten: work.files.length, filesDeleted: workspace.filesDeleted };
  const strays = changes?.strays.length ? { straysDeleted: changes.strays } : {};
  return { version, ...counts, ...strays, bytesWritten: bytesOfWork(plan, work.files), ...fetcher.stats };
}
