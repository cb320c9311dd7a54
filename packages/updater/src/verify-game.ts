import { joinPath, sumOf } from "@zipatch/common";
import type { RepairManifest } from "@zipatch/index-applier";
import { verifyInstall, Workspace } from "@zipatch/index-applier/internal";
import { eachRepository } from "./each-repository.ts";
import { showVerification } from "./overall-progress.ts";
import type { PackedPlan, PlanRepository, RepositoryRelease } from "./release.ts";
import type { GameReport } from "./results.ts";
import { choicesFor, hasInstall, type SurveyedGame } from "./surveyed-game.ts";

export interface Verified {
  release: RepositoryRelease;
  packed: PackedPlan;
  manifest: RepairManifest;
  bytesToScan: number;
}

function matchesNothing({ run }: SurveyedGame, verified: readonly Verified[]): boolean {
  return Boolean(run.options.only?.length) && verified.every(({ manifest }) => manifest.filesChecked === 0);
}

/** Verifies the chosen repositories against their whole plans, one plan at a time. `parts` is that of the bar. */
export async function verifyRepositories(game: SurveyedGame<PlanRepository>, parts = 1): Promise<Verified[]> {
  const { root, run, repositories } = game;
  const chosen = repositories.filter(({ isChosen }) => isChosen);
  if (!run.options.only?.length) root.prepareThreads(sumOf(chosen, ({ release }) => release.installedBytes ?? 0));
  // All are fetched first, so that a bad one does not show only after minutes of reading.
  const fetched = await eachRepository(run, chosen, async ({ release }) => {
    const packed = await release.fetchPlan(0);
    const bytesToScan =
      release.installedBytes ?? sumOf((await packed.open()).plan.targets, ({ regions }) => regions.end);
    return { release, packed, workload: { bytesToScan, bytesToWrite: 0 } };
  });
  showVerification(run, parts);
  const results = await eachRepository(
    run,
    fetched.map(({ result }) => result),
    async ({ release, packed }, own) =>
      verifyInstall(
        (await packed.open()).plan,
        Workspace.forReading(root.pathOf(release), own),
        choicesFor(game, release),
      ),
    "verify",
  );
  const verified = results.map(({ release, packed, workload: { bytesToScan }, result: manifest }) => ({
    release,
    packed,
    manifest,
    bytesToScan,
  }));
  if (matchesNothing(game, verified)) run.warn(`No file matches "${run.options.only?.join('" or "')}".`);
  return verified;
}

/** A repository that is installed and not chosen still knows its files. */
async function findStrays(
  { root, repositories, run }: SurveyedGame<PlanRepository>,
  verified: readonly Verified[],
): Promise<string[]> {
  let known: string[] = [];
  for (const { release, installed } of repositories) {
    const own = verified.find((each) => each.release === release)?.packed;
    const packed = own ?? (installed.isPresent ? await release.fetchPlan(0) : undefined);
    const targets = (await packed?.open())?.plan.targets ?? [];
    known = known.concat(targets.map(({ path }) => joinPath(release.folder, path)));
  }

  return root.findStrays(
    known,
    repositories.map(({ release }) => release),
    run.options.only,
  );
}

export async function verifyGame(game: SurveyedGame<PlanRepository>): Promise<GameReport> {
  const verified = await verifyRepositories(game);
  const damaged = verified.flatMap(({ release, manifest }) => {
    return manifest.damaged.map((damage) => ({
      ...damage,
      path: joinPath(release.folder, damage.path),
      repository: release.name,
    }));
  });
  const repositories = verified.map(({ release, manifest: { isClean, filesChecked, bytesChecked } }) => {
    return { name: release.name, isClean, filesChecked, bytesChecked };
  });
  return {
    isClean: damaged.length === 0 && !matchesNothing(game, verified),
    ...(!hasInstall(game) && { noInstall: true }),
    ...(damaged.length > 0 && damaged.every(({ outdated }) => outdated) && { isOnlyOutdated: true as const }),
    damaged,
    ...(game.run.options.strays && { strays: await findStrays(game, verified) }),
    filesChecked: sumOf(repositories, ({ filesChecked }) => filesChecked),
    bytesChecked: sumOf(repositories, ({ bytesChecked }) => bytesChecked),
    repositories,
  };
}
