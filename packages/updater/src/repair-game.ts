import { addErrorContext, hasCode, messageOf, sumOf, ZiPatchError } from "@zipatch/common";
import { type InstallRun, Preflight, type RepairChoices, repairInstall } from "@zipatch/index-applier/internal";
import { eachRepository } from "./each-repository.ts";
import { showRepair } from "./overall-progress.ts";
import type { PlanRepository } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { joinPreviews, type Outcome, resultOf } from "./sum-up.ts";
import { choicesFor, previewPlan, rememberingChoice, type SurveyedGame } from "./surveyed-game.ts";
import { type Verified, verifyRepositories } from "./verify-game.ts";

const repairChoices = (game: SurveyedGame, { release, manifest }: Verified): RepairChoices => ({
  ...choicesFor(game, release),
  manifest,
});

/** A patch that one repository has lost must not keep the others damaged. A server that is down ends them all. */
function concernsOneRepository(error: unknown): boolean {
  if (hasCode(error, "Network")) return error.tries === 1;
  return error instanceof ZiPatchError && error.code !== "Cancelled" && error.code !== "InstallLocked";
}

export async function repairGame(game: SurveyedGame<PlanRepository>): Promise<GameResult> {
  const { root, run, repositories } = game;
  await root.recover(repositories.map(({ release }) => release));
  const preflight = new Preflight(root);
  const assessed = await eachRepository(run, await verifyRepositories(game, 2), async (each) =>
    preflight.addPlan(each.release, await each.packed.open(), repairChoices(game, each)),
  );
  if (preflight.obstacle) throw preflight.obstacle;
  let failure: Error | undefined;
  const repair = async (each: Verified, own: InstallRun): Promise<Outcome | undefined> => {
    const { plan, source } = await each.packed.open();
    return repairInstall(plan, source, root.pathOf(each.release), repairChoices(game, each), own).catch((error) => {
      if (!concernsOneRepository(error)) throw error;
      addErrorContext(error, each.release.name);
      if (failure) failure.message += ` ${messageOf(error)}`;
      failure ??= error;
      return undefined;
    });
  };
  const steps = assessed.map(({ result: workload, ...each }) => ({ ...each, workload }));
  showRepair(
    run,
    steps,
    sumOf(steps, ({ bytesToScan }) => bytesToScan),
  );
  return rememberingChoice(game, async () => {
    const results = await eachRepository(run, steps, repair);
    if (failure) throw failure;
    return resultOf(repositories, results);
  });
}

export async function previewRepair(game: SurveyedGame<PlanRepository>): Promise<GamePreview> {
  const verified = await verifyRepositories(game);
  return joinPreviews(
    await eachRepository(game.run, verified, (each) => previewPlan(game, each, repairChoices(game, each))),
  );
}
