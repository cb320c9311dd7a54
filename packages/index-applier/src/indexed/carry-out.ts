import { type Plan, type RunOptions, throwIfCancelled, trackProgress, versionOfPatch } from "@zipatch/format/internal";
import { type PatchSource, RegionFetcher, type SourceStats } from "@zipatch/patch-source/internal";
import { type ThreadOptions, withPool } from "@zipatch/workers";
import type { IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import type { PacedSink } from "../checkpoints/file-sink.ts";
import { Checkpointer, type CheckpointSink } from "../checkpoints/sink.ts";
import { checkpointFileOf, removeState, SEQUENTIAL_CHECKPOINT_FILE, startFileOf } from "../install/state-files.ts";
import { writeVersion } from "../install/version-file.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Selection } from "../selection.ts";
import { Frontier } from "./frontier.ts";
import { probeSource, writeRegions } from "./region-writer.ts";
import { checkSpace, type Rehearsal, rehearse, runFsOps } from "./rehearsal.ts";
import { type StartingPoint, saveStartingPoint } from "./starting-point.ts";
import { bytesOfWork, type Work } from "./work.ts";

/** An update or a repair, with its work chosen. */
export interface Run {
  plan: Plan;
  selection: Selection;
  /** What is left to do. */
  work: Work;
  /** A repair has none. */
  start?: StartingPoint;
  resumedFrom?: IndexedCheckpoint;
  /** The run cannot bring the whole install to the plan's version. */
  isPartial?: boolean;
}

export interface Outcome extends SourceStats {
  /** What the version file now says, if the run wrote it or found it right. */
  version: string | undefined;
  filesWritten: number;
  filesDeleted: number;
  bytesWritten: number;
}

interface Means {
  workspace: Workspace;
  source: PatchSource;
  sink?: CheckpointSink<IndexedCheckpoint>;
  stored?: PacedSink;
}

const hasWork = ({ fsOps, files }: Work): boolean => fsOps.length > 0 || files.length > 0;

export function versionAfter({ plan, selection, isPartial }: Run): string | undefined {
  const last = plan.patches.at(-1);
  return last && plan.versionFile !== undefined && selection.globs.length === 0 && !isPartial
    ? versionOfPatch(last.name)
    : undefined;
}

/** All that can refuse the run, and then what must be on disk before the install changes. */
async function prepare(
  run: Run,
  workspace: Workspace,
  fetcher: RegionFetcher,
  options: RunOptions,
): Promise<Rehearsal> {
  const { plan, selection, work, start, resumedFrom } = run;
  const rehearsal = await rehearse(plan, work, selection, workspace.install, options);
  await checkSpace(rehearsal, workspace.install);
  // A mistyped source, or no network, must not cost the player a game that works.
  if (rehearsal.destroys) await probeSource(plan, work.files, fetcher);
  const checkpointFile = checkpointFileOf(plan.versionFile);
  await removeState(workspace, [checkpointFile, SEQUENTIAL_CHECKPOINT_FILE], resumedFrom && checkpointFile);
  if (start && plan.versionFile !== undefined && selection.globs.length === 0) {
    await saveStartingPoint(workspace, plan.versionFile, start);
  }
  return rehearsal;
}

async function changeInstall(
  run: Run,
  means: Means,
  fetcher: RegionFetcher,
  options: RunOptions & ThreadOptions,
): Promise<void> {
  const { plan, selection, work, start, resumedFrom } = run;
  const { workspace } = means;
  await withPool(bytesOfWork(plan, work.files), options, async (pool) => {
    const { sizes } = await prepare(run, workspace, fetcher, options);
    const checkpointer = new Checkpointer([means.sink, means.stored], workspace.files);
    const frontier = new Frontier(
      plan,
      work,
      { from: start?.from ?? "", only: selection.globs },
      resumedFrom,
      checkpointer,
    );
    await checkpointer.finishAfter(async () => {
      await runFsOps(workspace, plan, work.fsOps, selection, options.signal);
      await frontier.passFsOps();
      const onBytes = trackProgress(options, "apply", frontier.bytesAtEnd, resumedFrom?.bytesWritten);
      await writeRegions(plan, sizes, { workspace, fetcher, pool }, { onBytes, onPassed: (job) => frontier.pass(job) });
      await frontier.passAll();
      await workspace.settle();
      throwIfCancelled(options.signal);
      means.stored?.discard();
    });
  });
}

/** Does a run's work, then writes the version file and clears the state that the work made needless. */
export async function carryOut(run: Run, means: Means, options: RunOptions & ThreadOptions): Promise<Outcome> {
  const { plan, work } = run;
  const { workspace } = means;
  const fetcher = new RegionFetcher(means.source, plan.patches, options);
  try {
    if (hasWork(work)) await changeInstall(run, means, fetcher, options);
  } finally {
    fetcher.close();
  }
  const [version, spent] = [versionAfter(run), [checkpointFileOf(plan.versionFile)]];
  if (version !== undefined && plan.versionFile !== undefined) {
    await workspace.files.closeAll();
    await writeVersion(workspace, plan.versionFile, version);
    await workspace.settle();
    spent.push(startFileOf(plan.versionFile));
  }
  await removeState(workspace, spent);
  const bytesWritten = bytesOfWork(plan, work.files);
  return {
    version,
    filesWritten: work.files.length,
    filesDeleted: workspace.filesDeleted,
    bytesWritten,
    ...fetcher.stats,
  };
}
