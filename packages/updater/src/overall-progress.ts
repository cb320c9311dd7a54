// Works out `overall`, the one count that a bar draws. It covers all repositories and all earlier runs of the same
// update, moves as bytes arrive even before they can be written, and never goes back.

import { type Progress, type Run, sumOf } from "@zipatch/common";
import {
  clearProgress,
  type InstallRun,
  loadProgress,
  type ProgressKind,
  type SavedProgress,
  saveProgress,
  type Workload,
} from "@zipatch/index-applier/internal";
import { eachRepository, type RepositoryStep } from "./each-repository.ts";
import type { GameProgress } from "./options.ts";
import { statusOf } from "./status.ts";
import { isCurrent } from "./survey.ts";
import type { SurveyedGame } from "./surveyed-game.ts";

/** Bytes that have arrived still have to be written, so they alone never fill the bar. */
const SHARE_OF_ARRIVED = 0.99;

type Step = RepositoryStep & { workload: Workload };

const sumOver = (steps: readonly Step[], key: keyof Workload): number =>
  sumOf(steps, ({ workload }) => workload[key] ?? 0);

/** Changes whenever the update is another one. */
function releaseKeyOf({ repositories, run }: SurveyedGame): string {
  const chosen = repositories.filter(({ isChosen }) => isChosen);
  const latest = chosen.map(({ release }) => `${release.name} ${release.chain.latest}`);
  return [...latest, ...(run.options.only ?? [])].join(", ");
}

/** A list leaves out the repositories that are current, so a later list of the same update names fewer. */
const isSameUpdate = (key: string, earlierKey: string): boolean => earlierKey.endsWith(key);

/** Has the heartbeat say that a run is getting ready, until its first step reports. */
export async function standBy(game: SurveyedGame, kind: ProgressKind | "verify"): Promise<void> {
  const { run, repositories } = game;
  const due =
    repositories.find((each) => each.isChosen && !isCurrent(each)) ?? repositories.find(({ isChosen }) => isChosen);
  if (!due) return;
  const saved = kind === "verify" ? undefined : await savedProgressOf(game, kind);
  const { bytesDone = 0, bytesTotal = statusOf(repositories).downloadBytes || 1 } = saved ?? {};
  run.meter.overallOf = () => ({ bytesDone, bytesTotal });
  const phase = kind === "verify" ? "verify" : "apply";
  const progress: GameProgress = {
    repository: due.release.name,
    phase,
    bytesDone: 0,
    bytesTotal: undefined,
    activity: "checking",
  };
  run.meter.standBy(progress);
}

async function savedProgressOf(game: SurveyedGame, kind: ProgressKind): Promise<SavedProgress | undefined> {
  const saved = await loadProgress(game.root, kind);
  return saved && isSameUpdate(releaseKeyOf(game), saved.release) ? saved : undefined;
}

/** The bytes of the steps that are done or have arrived, counted as their own progress counts them. */
function followArrivals(
  steps: readonly Step[],
  { meter }: Run,
  countsLocalReads: boolean,
): (bytesDone: number) => number {
  const [resumed, toWrite, toRead] = (["bytesResumed", "bytesToWrite", "bytesToRead"] as const).map((key) =>
    sumOver(steps, key),
  );
  meter.bytesToDownload = sumOver(steps, "bytesToFetch");
  return (bytesDone) => {
    const arrived = meter.bytesDownloaded + (countsLocalReads ? meter.bytesReadLocally : 0);
    const share = toRead > 0 ? SHARE_OF_ARRIVED * Math.min(1, arrived / toRead) : 0;
    return Math.max(bytesDone, Math.floor(resumed + share * (toWrite - resumed)));
  };
}

/** Does the steps of an update or a download as `eachRepository` does, and keeps the bar's place if they do not finish. */
export async function eachWithOverall<Own extends Step, Result>(
  game: SurveyedGame,
  kind: ProgressKind,
  steps: readonly Own[],
  work: (step: Own, run: InstallRun) => Promise<Result>,
): Promise<(Own & { result: Result })[]> {
  const { root, run } = game;
  const saved = await savedProgressOf(game, kind);
  const ownTotal = sumOver(steps, "bytesToScan") + sumOver(steps, "bytesToWrite");
  const bytesTotal = saved?.bytesTotal ?? ownTotal;
  const withArrivals = followArrivals(steps, run, kind === "update");
  let bytesDone = saved?.bytesDone ?? 0;
  let ownDone = 0;
  const measure = (): { bytesDone: number; bytesTotal: number } => {
    // A run that must scan may have more to do than the whole update had.
    const left = (ownTotal - withArrivals(ownDone)) * Math.min(1, bytesTotal / (ownTotal || 1));
    bytesDone = Math.max(bytesDone, Math.floor(bytesTotal - left));
    return { bytesDone, bytesTotal };
  };
  const save = async (): Promise<void> => {
    if (ownDone + run.meter.bytesDownloaded > 0)
      await saveProgress(root, kind, { release: releaseKeyOf(game), ...measure() });
  };
  const onProgress = (progress: Progress): void => {
    ownDone = progress.bytesDone;
    run.report(progress);
  };
  run.meter.overallOf = measure;
  try {
    const results = await eachRepository(run.child({ onProgress }), steps, async (step, own) => {
      // A kill leaves no time to save, so the finished repositories are saved on the way.
      await save();
      return work(step, own);
    });
    await clearProgress(root, kind);
    return results;
  } catch (error) {
    // Bytes may still arrive while the run ends, and the bar must not pass the place that is saved.
    const last = measure();
    run.meter.overallOf = () => last;
    await save();
    throw error;
  }
}

/** A verification fills the first of `parts` equal parts of the bar. A repair has two, since its damage is not known yet. */
export function showVerification({ meter }: Run, parts: number): void {
  meter.overallOf = ({ bytesDone, bytesTotal = 1 }) => ({ bytesDone, bytesTotal: parts * bytesTotal });
}

/** The repair fills the second half. */
export function showRepair(run: Run, steps: readonly Step[], bytesVerified: number): void {
  const withArrivals = followArrivals(steps, run, true);
  run.meter.overallOf = ({ phase, bytesDone, bytesTotal }) => {
    const share = phase === "verify" ? 0 : bytesTotal ? withArrivals(bytesDone) / bytesTotal : Number(bytesTotal === 0);
    return { bytesDone: Math.floor(bytesVerified * (1 + share)), bytesTotal: 2 * bytesVerified };
  };
}
