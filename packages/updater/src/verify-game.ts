import { joinPath, sumOf } from "@zipatch/common";
import { PlanVerifier, type RepairManifest } from "@zipatch/index-applier";
import type { Effort } from "@zipatch/index-applier/internal";
import { GameProgressMeter } from "./game-progress.ts";
import type { Offer, PackedPlan, PlanOffer } from "./release.ts";
import type { GameReport } from "./results.ts";
import { within } from "./sum-up.ts";
import { hasInstall, optionsFor, type SurveyedGame } from "./surveyed-game.ts";

export interface Verified {
  offer: Offer;
  packed: PackedPlan;
  manifest: RepairManifest;
}

function matchesNothing({ options }: SurveyedGame, verified: readonly Verified[]): boolean {
  return Boolean(options.only?.length) && verified.every(({ manifest }) => manifest.filesChecked === 0);
}

async function installedBytesOf(packed: PackedPlan): Promise<number> {
  const { plan } = await packed.open();
  return sumOf(plan.targets, ({ regions }) => regions.end);
}

/** Verifies the chosen repositories against their whole plans, one plan at a time. */
export async function verifyRepositories(game: SurveyedGame<PlanOffer>): Promise<Verified[]> {
  const offers = game.repositories.filter(({ isChosen }) => isChosen).map(({ offer }) => offer);
  const plans: PackedPlan[] = [];
  // All are fetched first, so that a bad one does not show only after minutes of reading.
  for (const offer of offers) plans.push(await within(offer, () => offer.fetchPlan(0, game.options.signal)));
  const efforts: Effort[] = [];
  for (const [index, { installedBytes }] of offers.entries()) {
    efforts.push({ bytesToScan: installedBytes ?? (await installedBytesOf(plans[index])), bytesToWrite: 0 });
  }
  const meter = new GameProgressMeter(game.options, efforts);
  const verified: Verified[] = [];
  for (const [index, offer] of offers.entries()) {
    const packed = plans[index];
    const options = { ...optionsFor(game, offer), onProgress: meter.next(offer.name, efforts[index]) };
    const manifest = await within(offer, async () =>
      new PlanVerifier(game.root.pathOf(offer)).verify((await packed.open()).plan, options),
    );
    verified.push({ offer, packed, manifest });
  }
  if (matchesNothing(game, verified)) {
    game.options.onWarning?.(`No file matches "${game.options.only?.join('" or "')}".`);
  }
  return verified;
}

/** A repository that is installed and not chosen still knows its files. */
async function findStrays(
  { root, repositories, options }: SurveyedGame<PlanOffer>,
  verified: readonly Verified[],
): Promise<string[]> {
  let known: string[] = [];
  for (const { offer, installed } of repositories) {
    const own = verified.find((each) => each.offer === offer)?.packed;
    const packed = own ?? (installed.isPresent ? await offer.fetchPlan(0, options.signal) : undefined);
    const targets = (await packed?.open())?.plan.targets ?? [];
    known = known.concat(targets.map(({ path }) => joinPath(offer.folder, path)));
  }
  const { signal, onWarning, only } = options;
  return root.findStrays(
    known,
    repositories.map(({ offer }) => offer),
    { signal, onWarning, only },
  );
}

export async function verifyGame(game: SurveyedGame<PlanOffer>, wantsStrays: boolean): Promise<GameReport> {
  const verified = await verifyRepositories(game);
  const damaged = verified.flatMap(({ offer, manifest }) => {
    return manifest.damaged.map((damage) => ({
      ...damage,
      path: joinPath(offer.folder, damage.path),
      repository: offer.name,
    }));
  });
  const repositories = verified.map(({ offer, manifest: { isClean, filesChecked, bytesChecked } }) => {
    return { name: offer.name, isClean, filesChecked, bytesChecked };
  });
  return {
    isClean: damaged.length === 0 && !matchesNothing(game, verified),
    ...(!hasInstall(game) && { noInstall: true }),
    damaged,
    ...(wantsStrays && { strays: await findStrays(game, verified) }),
    filesChecked: sumOf(repositories, ({ filesChecked }) => filesChecked),
    bytesChecked: sumOf(repositories, ({ bytesChecked }) => bytesChecked),
    repositories,
  };
}
