// The one loop over a game's repositories. It names the repository in any error, and joins the progress of all of them
// into one count that never goes back.
import { type Progress, sumOf, withErrorContext } from "@zipatch/common";
import type { InstallRun, Workload } from "@zipatch/index-applier/internal";
import type { GameProgress, GameRun } from "./options.ts";
import type { RepositoryRelease } from "./release.ts";

/** Work on one repository. A step without a workload reports no progress. */
export interface RepositoryStep {
  release: RepositoryRelease;
  workload?: Workload;
}

/** Does the steps one after another, each as a part of the run. */
export async function eachRepository<Step extends RepositoryStep, Result>(
  run: GameRun,
  steps: readonly Step[],
  work: (step: Step, run: InstallRun) => Promise<Result>,
  endPhase: Progress["phase"] = "apply",
): Promise<(Step & { result: Result })[]> {
  const bytesOf = ({ workload }: RepositoryStep): number =>
    workload ? workload.bytesToScan + workload.bytesToWrite : 0;
  const bytesTotal = sumOf(steps, bytesOf);
  const done: (Step & { result: Result })[] = [];
  let bytesDone = 0;
  for (const step of steps) {
    const { release, workload } = step;
    const start = sumOf(done, bytesOf);
    // Count back from the end of the phase, so that work which a scan has found needless counts as done.
    const onProgress = ({ phase, bytesDone: own, bytesTotal: ownTotal = own }: Progress): void => {
      const end = start + (phase === "verify" ? (workload?.bytesToScan ?? 0) : bytesOf(step));
      bytesDone = Math.max(bytesDone, end - (ownTotal - own));
      if (workload) run.report({ repository: release.name, phase, bytesDone, bytesTotal } as GameProgress);
    };
    const result = await withErrorContext(release.name, () => work(step, run.child({ onProgress })));
    done.push({ ...step, result });
    // A step with nothing to write has not reported its end.
    onProgress({ phase: endPhase, bytesDone: 0, bytesTotal: 0 });
  }
  return done;
}
