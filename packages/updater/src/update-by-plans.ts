import { hasCode } from "@zipatch/format/internal";
import { type ApplyOptions, IndexApplier } from "@zipatch/index-applier";
import { Assessment, type Effort } from "@zipatch/index-applier/internal";
import { GameProgressMeter } from "./game-progress.ts";
import { type GameRun, optionsFor, rememberingChoice } from "./game-run.ts";
import type { Offer, PackedPlan, PlanOffer } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { joinPreviews, type Outcome, resultOf, within } from "./sum-up.ts";
import { isCurrent, type Repository } from "./survey.ts";

interface Step {
  offer: Offer;
  packed: PackedPlan;
  effort: Effort;
}

/** A version that the chain does not have leads to a scan. A newer one gets here only if the way back is allowed. */
function applyOptions(
  run: GameRun<PlanOffer>,
  { offer, decision }: Pick<Repository, "offer" | "decision">,
): ApplyOptions {
  const scansIf = decision.finding === "newer" ? (["unknown", "newer"] as const) : (["unknown"] as const);
  return { ...optionsFor(run, offer), autoResume: true, scansIf };
}

/** Takes the smallest plan, or the whole one where a file turns out to lack bytes from before that. */
async function prepareStep(
  run: GameRun<PlanOffer>,
  repository: Repository<PlanOffer>,
  assessment: Assessment,
): Promise<Step> {
  const { offer, decision } = repository;
  const assess = async (packed: PackedPlan): Promise<Step> => {
    const { plan } = await packed.open();
    const effort = await assessment.addPlan(offer, plan, applyOptions(run, repository));
    return { offer, packed, effort };
  };
  const smallest = await offer.fetchPlan(decision.firstPatch, run.options.signal);
  return assess(smallest).catch(async (error) => {
    if (!smallest.isTail || !hasCode(error, "UnknownVersion")) throw error;
    return assess(await offer.fetchPlan(0, run.options.signal));
  });
}

async function prepareSteps(
  run: GameRun<PlanOffer>,
  assessment: Assessment,
): Promise<Map<Repository<PlanOffer>, Step>> {
  const steps = new Map<Repository<PlanOffer>, Step>();
  for (const repository of run.repositories.filter((each) => each.isChosen && !isCurrent(each))) {
    steps.set(repository, await within(repository.offer, () => prepareStep(run, repository, assessment)));
  }
  return steps;
}

export async function updateByPlans(run: GameRun<PlanOffer>): Promise<GameResult> {
  const assessment = new Assessment(run.root);
  const steps = await prepareSteps(run, assessment);
  if (assessment.obstacle) throw assessment.obstacle;
  const meter = new GameProgressMeter(
    run.options,
    Array.from(steps.values(), ({ effort }) => effort),
  );
  const outcomes = new Map<Offer, Outcome>();
  await rememberingChoice(run, async () => {
    for (const [repository, { offer, packed, effort }] of steps) {
      const options = { ...applyOptions(run, repository), onProgress: meter.next(offer.name, effort) };
      const execute = async (): Promise<Outcome> => {
        const { plan, source } = await packed.open();
        return new IndexApplier(source, run.root.pathOf(offer)).execute(plan, options);
      };
      steps.delete(repository);
      outcomes.set(offer, await within(offer, execute));
      meter.finish(offer.name, "apply");
    }
  });
  return resultOf(run.repositories, outcomes);
}

export async function previewByPlans(run: GameRun<PlanOffer>): Promise<GamePreview> {
  const assessment = new Assessment(run.root);
  const previews: [Offer, GamePreview][] = [];
  for (const [repository, { offer, packed }] of await prepareSteps(run, assessment)) {
    const { plan, source } = await packed.open();
    previews.push([
      offer,
      await new IndexApplier(source, run.root.pathOf(offer)).dryRun(plan, applyOptions(run, repository)),
    ]);
  }
  if (hasCode(assessment.obstacle, "InsufficientSpace")) run.options.onWarning?.(assessment.obstacle.message);
  return joinPreviews(previews);
}
