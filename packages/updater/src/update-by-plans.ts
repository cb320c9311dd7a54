import { hasCode } from "@zipatch/common";
import { type InstallRun, Preflight, updateInstall } from "@zipatch/index-applier/internal";
import { eachRepository } from "./each-repository.ts";
import { eachWithOverall } from "./overall-progress.ts";
import type { PackedPlan, PlanRepository } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { statusOf } from "./status.ts";
import { joinPreviews, type Outcome, resultOf } from "./sum-up.ts";
import { isCurrent, type RepositoryState } from "./survey.ts";
import {
  choicesFor,
  freeDownloads,
  type PlannedStep,
  previewPlan,
  rememberingChoice,
  type SurveyedGame,
} from "./surveyed-game.ts";

type PreparedStep = PlannedStep & { workload: Awaited<ReturnType<Preflight["addPlan"]>> };

/** Takes the smallest plan, or the whole one where a file turns out to lack bytes from before that. */
async function preparePlan(
  game: SurveyedGame,
  { release, decision }: RepositoryState<PlanRepository>,
  preflight: Preflight,
): Promise<PreparedStep> {
  const assess = async (packed: PackedPlan): Promise<PreparedStep> => {
    const workload = await preflight.addPlan(release, await packed.open(), choicesFor(game, release));
    return { release, packed, workload };
  };
  const smallest = await release.fetchPlan(decision.firstPatch);
  return assess(smallest).catch(async (error) => {
    if (!smallest.isTail || !hasCode(error, "UnknownVersion")) throw error;
    return assess(await release.fetchPlan(0));
  });
}

export async function preparePlans(game: SurveyedGame<PlanRepository>, preflight: Preflight): Promise<PreparedStep[]> {
  const due = game.repositories.filter((each) => each.isChosen && !isCurrent(each));
  const prepared = await eachRepository(game.run, due, (repository) => preparePlan(game, repository, preflight));
  return prepared.map(({ result }) => result);
}

export async function updateByPlans(game: SurveyedGame<PlanRepository>): Promise<GameResult> {
  if (!game.run.options.only?.length) game.root.prepareThreads(statusOf(game.repositories).downloadBytes ?? 0);
  const preflight = new Preflight(game.root);
  const steps = await preparePlans(game, preflight);
  if (preflight.obstacle) throw preflight.obstacle;
  const update = async ({ release, packed }: PlannedStep, run: InstallRun): Promise<Outcome> => {
    const { plan, source } = await packed.open();
    const outcome = await updateInstall(plan, source, game.root.pathOf(release), choicesFor(game, release), run);
    await freeDownloads(game.run, release.name);
    return outcome;
  };
  return resultOf(
    game.repositories,
    await rememberingChoice(game, () => eachWithOverall(game, "update", steps, update)),
  );
}

export async function previewByPlans(game: SurveyedGame<PlanRepository>): Promise<GamePreview> {
  const preflight = new Preflight(game.root);
  const steps = (await preparePlans(game, preflight)).map(({ release, packed }) => ({ release, packed }));
  const previews = await eachRepository(game.run, steps, (step) =>
    previewPlan(game, step, choicesFor(game, step.release)),
  );
  if (hasCode(preflight.obstacle, "InsufficientSpace")) game.run.warn(preflight.obstacle.message);
  return joinPreviews(previews);
}
