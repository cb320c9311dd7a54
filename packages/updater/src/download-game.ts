// Fetches what an update needs into the download store. It only reads the install, so the game may be running.

import { addErrorContext, type Run, sumOf } from "@zipatch/common";
import {
  type DownloadStore,
  downloadRows,
  downloadWork,
  Preflight,
  SYNCING,
  type Workload,
} from "@zipatch/index-applier/internal";
import { addTraffic, noTraffic, type SourceStats } from "@zipatch/patch-source/internal";
import type { RepositoryStep } from "./each-repository.ts";
import { eachWithOverall } from "./overall-progress.ts";
import type { ListRelease, ListRepository, PlanRepository } from "./release.ts";
import type { DownloadResult } from "./results.ts";
import type { SurveyedGame } from "./surveyed-game.ts";
import { prepareWorks } from "./update-by-list.ts";
import { preparePlans } from "./update-by-plans.ts";

type Step = RepositoryStep & { workload: Required<Workload> };

async function downloadSteps<Own extends Step>(
  game: SurveyedGame,
  store: DownloadStore,
  { obstacle }: Preflight,
  steps: readonly Own[],
  download: (step: Own, run: Run) => Promise<SourceStats>,
): Promise<DownloadResult> {
  if (obstacle) throw addErrorContext(obstacle, "The download, and the update after it");
  if (steps.length > 0) await store.lock();
  await store.save();
  // Here the work is the download itself, and what the store has is done already.
  const counted = steps.map((step) => {
    const { bytesToRead, bytesToFetch } = step.workload;
    const counts = { bytesToScan: 0, bytesToWrite: bytesToRead, bytesResumed: bytesToRead - bytesToFetch };
    return { release: step.release, step, workload: { ...counts, bytesToRead: bytesToFetch, bytesToFetch } };
  });
  const results = await eachWithOverall(game, "download", counted, ({ step }, run) => download(step, run));
  if (game.run.options.sync ?? true) await game.run.during(SYNCING, store.sync());
  const repositories = steps.map(({ release, workload }) => ({
    name: release.name,
    latest: release.chain.latest ?? "",
    bytesStored: workload.bytesToRead,
  }));
  const traffic = results.reduce((sum, { result }) => addTraffic(sum, result), noTraffic());
  return { ...traffic, bytesStored: sumOf(repositories, ({ bytesStored }) => bytesStored), repositories };
}

export async function downloadByPlans(
  game: SurveyedGame<PlanRepository>,
  store: DownloadStore,
): Promise<DownloadResult> {
  const preflight = new Preflight(game.root, "download");
  return downloadSteps(
    game,
    store,
    preflight,
    await preparePlans(game, preflight),
    async ({ packed, workload }, run) => {
      const { plan, source } = await packed.open();
      return downloadWork(plan, workload.files, source, run);
    },
  );
}

export async function downloadByList(
  game: SurveyedGame<ListRepository>,
  { openRows }: ListRelease,
  store: DownloadStore,
): Promise<DownloadResult> {
  const preflight = new Preflight(game.root, "download");
  return downloadSteps(game, store, preflight, await prepareWorks(game, preflight), ({ rows, workload }, run) =>
    downloadRows(rows, workload.start, openRows, store, run),
  );
}
