import { hasCode } from "@zipatch/common";
import { type ApplyOptions, IndexApplier } from "@zipatch/index-applier";
import { Assessment, type Effort } from "@zipatch/index-applier/internal";
import { GameProgressMeter } from "./game-progress.ts";
import type { Offer, PackedPlan, PlanOffer } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { joinPreviews, type Outcome, resultOf, within } from "./sum-up.ts";
import { isCurrent, type Repository } from "./survey.ts";
import { channelFactsOf, optionsFor, rememberingChoice, type SurveyedGame } from "./surveyed-game.ts";

interface PreparedPlan {
  offer: Offer;
  packed: PackedPlan;
  effort: Effort;
}

function applyOptions(game: SurveyedGame<PlanOffer>, { offer }: Repository): ApplyOptions {
  return { ...optionsFor(game, offer), autoResume: true, channel: channelFactsOf(game, offer) };
}

/** Takes the smallest plan, or the whole one where a file turns out to lack bytes from before that. */
async function preparePlan(
  game: SurveyedGame<PlanOffer>,
  repository: Repository<PlanOffer>,
  assessment: Assessment,
): Promise<PreparedPlan> {
  const { offer, decision } = repository;
  const assess = async (packed: PackedPlan): Promise<PreparedPlan> => {
    const { plan } = await packed.open();
    const effort = await assessment.addPlan(offer, plan, applyOptions(game, repository));
    return { offer, packed, effort };
  };
  const smallest = await offer.fetchPlan(decision.firstPatch, game.options.signal);
  return assess(smallest).catch(async (error) => {
    if (!smallest.isTail || !hasCode(error, "UnknownVersion")) throw error;
    return assess(await offer.fetchPlan(0, game.options.signal));
  });
}

async function preparePlans(
  game: SurveyedGame<PlanOffer>,
  assessment: Assessment,
): Promise<Map<Repository<PlanOffer>, PreparedPlan>> {
  const prepared = new Map<Repository<PlanOffer>, PreparedPlan>();
  for (const repository of game.repositories.filter((each) => each.isChosen && !isCurrent(each))) {
    prepared.set(repository, await within(repository.offer, () => preparePlan(game, repository, assessment)));
  }
  return prepared;
}

export async function updateByPlans(game: SurveyedGame<PlanOffer>): Promise<GameResult> {
  const assessment = new Assessment(game.root);
  const prepared = await preparePlans(game, assessment);
  if (assessment.obstacle) throw assessment.obstacle;
  const meter = new GameProgressMeter(
    game.options,
    Array.from(prepared.values(), ({ effort }) => effort),
  );
  const outcomes = new Map<Offer, Outcome>();
  await rememberingChoice(game, async () => {
    for (const [repository, { offer, packed, effort }] of prepared) {
      const options = { ...applyOptions(game, repository), onProgress: meter.next(offer.name, effort) };
      const execute = async (): Promise<Outcome> => {
        const { plan, source } = await packed.open();
        return new IndexApplier(source, game.root.pathOf(offer)).execute(plan, options);
      };
      prepared.delete(repository);
      outcomes.set(offer, await within(offer, execute));
      meter.finish(offer.name, "apply");
    }
  });
  return resultOf(game.repositories, outcomes);
}

export async function previewByPlans(game: SurveyedGame<PlanOffer>): Promise<GamePreview> {
  const assessment = new Assessment(game.root);
  const previews: [Offer, GamePreview][] = [];
  for (const [repository, { offer, packed }] of await preparePlans(game, assessment)) {
    const { plan, source } = await packed.open();
    previews.push([
      offer,
      await new IndexApplier(source, game.root.pathOf(offer)).dryRun(plan, applyOptions(game, repository)),
    ]);
  }
  if (hasCode(assessment.obstacle, "InsufficientSpace")) game.options.onWarning?.(assessment.obstacle.message);
  return joinPreviews(previews);
}
