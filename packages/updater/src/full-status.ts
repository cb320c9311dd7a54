import { ZiPatchError } from "@zipatch/common";
import { Preflight } from "@zipatch/index-applier/internal";
import type { ListRepository, PlanRepository } from "./release.ts";
import type { GameStatus } from "./results.ts";
import { statusOf } from "./status.ts";
import { isCurrent, type RepositoryState } from "./survey.ts";
import { choicesFor, type SurveyedGame } from "./surveyed-game.ts";

/** What a repository still has to fetch, after a download or a pause. It makes no request. */
async function bytesLeftOf(
  game: SurveyedGame,
  { release, decision: { firstPatch } }: RepositoryState<PlanRepository | ListRepository>,
): Promise<number | undefined> {
  const preflight = new Preflight(game.root, "estimate");
  if ("rows" in release) {
    const rows = release.rows.slice(firstPatch);
    return rows.length > 0
      ? (await preflight.addRows({ place: release, rows }, game.run.options.store)).bytesToFetch
      : undefined;
  }
  const packed = await release.findStoredPlan?.(firstPatch);
  if (!packed) return release.downloadLeftAfter?.(firstPatch);
  return (await preflight.addPlan(release, await packed.open(), choicesFor(game, release))).bytesToFetch;
}

/** The status with all that the disk can add: what has been downloaded already, and the room. */
export async function fullStatusOf(game: SurveyedGame<PlanRepository | ListRepository>): Promise<GameStatus> {
  const { root, run, repositories } = game;
  // These figures are extras, so whatever would refuse an update must not make the status fail.
  const unknown = (error: unknown): undefined => {
    if (!(error instanceof ZiPatchError) || error.code === "Cancelled") throw error;
    return undefined;
  };
  const bytesLeft = new Map<RepositoryState, number | undefined>();
  let spaceNeeded = 0;
  for (const repository of repositories.filter((each) => each.isChosen && !isCurrent(each))) {
    const { release, installed } = repository;
    if (run.options.store?.exists) bytesLeft.set(repository, await bytesLeftOf(game, repository).catch(unknown));
    const size = installed.isPresent ? await root.sizeOf(release).catch(unknown) : 0;
    spaceNeeded += Math.max(0, (release.installedBytes ?? Number.NaN) - (size ?? 0));
  }
  return {
    ...statusOf(repositories, bytesLeft),
    spaceNeeded: Number.isNaN(spaceNeeded) ? undefined : spaceNeeded,
    spaceFree: await root.freeSpace().catch(unknown),
  };
}
