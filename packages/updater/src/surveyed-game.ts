import type { Preview } from "@zipatch/index-applier";
import type { GameRoot } from "@zipatch/index-applier/internal";
import {
  chooseWork,
  clearProgress,
  previewOf,
  type RepairChoices,
  type UpdateChoices,
} from "@zipatch/index-applier/internal";
import prettyBytes from "pretty-bytes";
import type { RepositoryStep } from "./each-repository.ts";
import type { GameRun } from "./options.ts";
import type { PackedPlan, RepositoryRelease } from "./release.ts";
import { statusOf } from "./status.ts";
import type { RepositoryState } from "./survey.ts";

/** One call of the updater, once the release is read and the repositories are chosen. */
export interface SurveyedGame<Kind extends RepositoryRelease = RepositoryRelease> {
  root: GameRoot;
  repositories: RepositoryState<Kind>[];
  run: GameRun;
}

export interface PlannedStep extends RepositoryStep {
  packed: PackedPlan;
}

/** What the work on one repository goes by. */
export function choicesFor({ repositories, run }: SurveyedGame, { folder, history }: RepositoryRelease): UpdateChoices {
  const { only, allowDowngrade = false } = run.options;
  const hasBoot = repositories.some(({ release }) => release.name === "boot");
  return { only, folderInRoot: folder, autoResume: true, channel: { history, allowDowngrade, hasBoot } };
}

/** Says what `choices` would make of a repository's plan. */
export async function previewPlan(
  { root, run }: SurveyedGame,
  { release, packed }: PlannedStep,
  choices: UpdateChoices & RepairChoices,
): Promise<Preview> {
  const workspace = root.lookAt(release, root.run.child({ onProgress: undefined }));
  const { plan, source } = await packed.open();
  return previewOf(await chooseWork(plan, workspace, choices), workspace, run.options.checkSource ? source : undefined);
}

export const hasInstall = ({ repositories }: SurveyedGame): boolean =>
  repositories.some(({ installed }) => installed.isPresent);

/** A mistyped folder would otherwise get a second game in silence. */
export function announceNewInstall(game: SurveyedGame): void {
  if (hasInstall(game)) return;
  const { downloadBytes } = statusOf(game.repositories);
  const folder = game.root.path;
  const download = downloadBytes === undefined ? "" : `, with ${prettyBytes(downloadBytes)} to download`;
  const message = `This is a new install into ${folder}${download}.`;
  if (downloadBytes !== 0) game.run.log({ event: "newInstall", message, folder, downloadBytes });
}

/** A run on some files leaves the downloads for the others. */
export async function freeDownloads({ options: { store, only } }: GameRun, repository: string): Promise<void> {
  if (!only?.length) await store?.free(repository);
}

/** Runs `work`, which installs the chosen repositories. If it stops, the next run still knows which those were. */
export async function rememberingChoice<T>(
  { root, repositories, run }: SurveyedGame,
  work: () => Promise<T>,
): Promise<T> {
  const chosen = repositories.filter(({ isChosen }) => isChosen);
  const names = chosen.map(({ release }) => release.name);
  const before = await root.readWanted();
  const fresh = chosen.filter(({ installed }) => !installed.isPresent).map(({ release }) => release.name);

  if (fresh.length > 0) await root.noteWanted([...new Set([...before, ...fresh])]);
  const result = await work();
  const left = before.filter((name) => !names.includes(name));
  // A run on some files finishes no repository.
  const isWhole = !run.options.only?.length;
  if (isWhole && (fresh.length > 0 || left.length < before.length)) await root.noteWanted(left);
  if (isWhole) await clearProgress(root, "update");
  for (const name of names) await freeDownloads(run, name);
  await root.tidy(chosen.map(({ release }) => release));
  return result;
}
