import type { ChannelFacts, GameRoot } from "@zipatch/index-applier/internal";
import prettyBytes from "pretty-bytes";
import type { GameOptions } from "./options.ts";
import type { Offer } from "./release.ts";
import { type Repository, statusOf } from "./survey.ts";

/** One call of the updater, once the release is read and the repositories are chosen. */
export interface SurveyedGame<Kind extends Offer = Offer> {
  root: GameRoot;
  repositories: Repository<Kind>[];
  options: GameOptions;
}

/** The options for the run on one repository. Progress is given to each by the meter. */
export function optionsFor(
  { options }: SurveyedGame,
  { folder }: Offer,
): Omit<GameOptions, "onProgress"> & { within: string } {
  const { signal, onWarning, sync, followLinks, only, jobs } = options;
  return { signal, onWarning, sync, followLinks, only, jobs, within: folder };
}

export function channelFactsOf({ repositories }: SurveyedGame, offer: Offer): ChannelFacts {
  const allowDowngrade = repositories.some(({ goal }) => goal.allowDowngrade);
  return { history: offer.history, allowDowngrade, hasBoot: repositories.some((each) => each.offer.name === "boot") };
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
  if (downloadBytes !== 0) game.options.onLog?.({ event: "newInstall", message, folder, downloadBytes });
}

/** Runs `work`, which installs the chosen repositories. If it stops, the next run still knows which those were. */
export async function rememberingChoice<T>(
  { root, repositories, options }: SurveyedGame,
  work: () => Promise<T>,
): Promise<T> {
  const chosen = repositories.filter(({ isChosen }) => isChosen);
  const names = chosen.map(({ offer }) => offer.name);
  const before = await root.readWanted();
  const fresh = chosen.filter(({ installed }) => !installed.isPresent).map(({ offer }) => offer.name);
  const { sync, followLinks, onWarning } = options;
  if (fresh.length > 0) await root.noteWanted([...new Set([...before, ...fresh])], { sync, followLinks, onWarning });
  const result = await work();
  const left = before.filter((name) => !names.includes(name));
  // A run on some files finishes no repository.
  const isWhole = !options.only?.length;
  if (isWhole && (fresh.length > 0 || left.length < before.length))
    await root.noteWanted(left, { sync, followLinks, onWarning });
  await root.tidy(
    chosen.map(({ offer }) => offer),
    { sync, followLinks, onWarning },
  );
  return result;
}
