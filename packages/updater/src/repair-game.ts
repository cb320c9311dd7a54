import { hasCode, messageOf, ZiPatchError } from "@zipatch/common";
import { IndexApplier, type RepairOptions } from "@zipatch/index-applier";
import { Assessment, type Effort } from "@zipatch/index-applier/internal";
import { GameProgressMeter } from "./game-progress.ts";
import type { Offer, PlanOffer } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { joinPreviews, type Outcome, resultOf, within } from "./sum-up.ts";
import { channelFactsOf, optionsFor, rememberingChoice, type SurveyedGame } from "./surveyed-game.ts";
import { type Verified, verifyRepositories } from "./verify-game.ts";

const repairOptions = (game: SurveyedGame<PlanOffer>, { offer, manifest }: Verified): RepairOptions => ({
  ...optionsFor(game, offer),
  manifest,
  channel: channelFactsOf(game, offer),
});

/** A patch that one repository has lost must not keep the others damaged. A server that is down ends them all. */
function concernsOneRepository(error: unknown): boolean {
  if (hasCode(error, "Network")) return error.tries === 1;
  return error instanceof ZiPatchError && error.code !== "Cancelled" && error.code !== "InstallLocked";
}

export async function repairGame(game: SurveyedGame<PlanOffer>): Promise<GameResult> {
  await game.root.recover(
    game.repositories.map(({ offer }) => offer),
    game.options,
  );
  const verified = await verifyRepositories(game);
  const assessment = new Assessment(game.root);
  const efforts: Effort[] = [];
  for (const each of verified) {
    const { offer, packed } = each;
    const assess = async (): Promise<Effort> =>
      assessment.addPlan(offer, (await packed.open()).plan, repairOptions(game, each));
    efforts.push(await within(offer, assess));
  }
  if (assessment.obstacle) throw assessment.obstacle;
  const meter = new GameProgressMeter(game.options, efforts);
  const outcomes = new Map<Offer, Outcome>();
  await rememberingChoice(game, async () => {
    let failure: Error | undefined;
    for (const [index, each] of verified.entries()) {
      const { offer, packed } = each;
      const options = { ...repairOptions(game, each), onProgress: meter.next(offer.name, efforts[index]) };
      const repair = async (): Promise<Outcome> => {
        const { plan, source } = await packed.open();
        return new IndexApplier(source, game.root.pathOf(offer)).repair(plan, options);
      };
      try {
        outcomes.set(offer, await within(offer, repair));
      } catch (error) {
        if (!concernsOneRepository(error)) throw error;
        if (failure) failure.message += ` ${messageOf(error)}`;
        failure ??= error as Error;
      }
    }
    if (failure) throw failure;
  });
  return resultOf(game.repositories, outcomes);
}

export async function previewRepair(game: SurveyedGame<PlanOffer>): Promise<GamePreview> {
  const previews: [Offer, GamePreview][] = [];
  for (const each of await verifyRepositories(game)) {
    const { plan, source } = await each.packed.open();
    const applier = new IndexApplier(source, game.root.pathOf(each.offer));
    previews.push([each.offer, await applier.dryRun(plan, repairOptions(game, each))]);
  }
  return joinPreviews(previews);
}
