import { sumOf } from "@zipatch/common";
import { beginsHistory, inUpdateOrder, isOlder, NOTHING_INSTALLED, retailPlaceOf } from "@zipatch/format/internal";
import {
  type GameRoot,
  type InstallRun,
  identityOfRow,
  ListApplier,
  type ListedWork,
  lastGoodVersionOf,
  Preflight,
  StoredSource,
  unknownVersion,
  warnIfUnreadable,
} from "@zipatch/index-applier/internal";
import { addTraffic, noTraffic } from "@zipatch/patch-source/internal";
import type { RepositoryStep } from "./each-repository.ts";
import { repositoryOfRows } from "./list-release.ts";
import { eachWithOverall } from "./overall-progress.ts";
import type { ListRelease, ListRepository } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { type Outcome, resultOf } from "./sum-up.ts";
import { isCurrent, type RepositoryState } from "./survey.ts";
import { freeDownloads, rememberingChoice, type SurveyedGame } from "./surveyed-game.ts";

/** Refuses a list that was made for a later version than the install's. It would lack the patches in between. */
export async function refuseListForLater(
  { root, run }: SurveyedGame,
  { askedFor, repositories }: ListRelease,
): Promise<void> {
  if (!askedFor) return;
  const { repository: name, version } = askedFor;
  if (repositories.some((release) => release.name === name && beginsHistory(release.rows[0]?.name ?? ""))) return;
  const place = retailPlaceOf(name);
  const lastGoodVersion = lastGoodVersionOf(await root.inspect(place, [], run.silent()));
  if (lastGoodVersion === undefined || !isOlder(lastGoodVersion, version)) return;
  const has = lastGoodVersion === NOTHING_INSTALLED ? "none" : lastGoodVersion;
  throw unknownVersion(
    has,
    `The list is for ${name} at ${version}, and the install has ${has}. Ask for a list for its own version.`,
  );
}

function workFor(
  { release, installed, decision }: RepositoryState<ListRepository>,
  wanted: readonly string[],
): ListedWork {
  const rows = release.rows.slice(decision.firstPatch);
  if (decision.action === "refuse") {
    const doubt = installed.journal ? "An unfinished update has left it in doubt" : "Its version is garbled or lost";
    const remedy =
      "Run `zipatch repair` with a channel or with XIVLauncher's indexes, or use a current list that begins with a history.";
    throw unknownVersion(
      installed.version,
      `${release.name}: ${doubt}, and this list cannot tell what it has. ${remedy}`,
    );
  }
  const isEmpty = decision.lastGoodVersion === NOTHING_INSTALLED && !installed.journal;
  const wasEmpty =
    wanted.includes(release.name) || decision.lastGoodVersion === NOTHING_INSTALLED ? "earlier" : undefined;
  return {
    place: release,
    rows,
    wasEmpty: isEmpty ? "now" : wasEmpty,
    isTrusted: decision.action === "restart" && !beginsHistory(rows[0].name),
  };
}

/**
 * The unfinished repositories that the list has no rows for. They get a warning and do not stop the update, because a
 * launcher updates boot from a list of its own first.
 */
const unlistedOf = ({ repositories }: SurveyedGame<ListRepository>): string[] =>
  repositories
    .filter(({ release, isChosen }) => isChosen && release.rows.length === 0)
    .map(({ release }) => release.name);

/** Adds the unfinished repositories that the list leaves out, each with no rows. */
export async function withUnfinished(gameRelease: ListRelease, root: GameRoot): Promise<ListRelease> {
  const unlisted = (await root.findUnfinished()).filter(
    (name) => !gameRelease.repositories.some((release) => release.name === name),
  );
  return {
    ...gameRelease,
    repositories: inUpdateOrder([...gameRelease.repositories, ...unlisted.map((name) => repositoryOfRows(name, []))]),
  };
}

type ListStep = RepositoryStep & ListedWork & { workload: Awaited<ReturnType<Preflight["addRows"]>> };

export async function prepareWorks(game: SurveyedGame<ListRepository>, preflight: Preflight): Promise<ListStep[]> {
  const wanted = await game.root.readWanted();
  const due = game.repositories.filter((each) => each.isChosen && !isCurrent(each));
  for (const name of unlistedOf(game)) {
    const remedy = "Finish it with a list that has its patches, or run `zipatch repair`.";
    game.run.warn(`${name} has an unfinished update, and this list has no patches for it. ${remedy}`);
  }
  const works = due
    .filter(({ release }) => release.rows.length > 0)
    .map((repository) => ({ ...workFor(repository, wanted), release: repository.release }));
  const steps: ListStep[] = [];
  for (const work of works) steps.push({ ...work, workload: await preflight.addRows(work, game.run.options.store) });
  return steps;
}

const bytesOf = ({ rows }: ListedWork): number => sumOf(rows, ({ length }) => length);

export async function updateByList(game: SurveyedGame<ListRepository>, gameRelease: ListRelease): Promise<GameResult> {
  const preflight = new Preflight(game.root);
  const steps = await prepareWorks(game, preflight);
  if (preflight.obstacle) throw preflight.obstacle;
  if (steps.length === 0) return rememberingChoice(game, async () => resultOf(game.repositories, []));
  const rows = steps.flatMap((step) => step.rows);
  const { store } = game.run.options;
  const servers = gameRelease.openRows(rows);
  const source = store ? await StoredSource.open(servers, store, rows.map(identityOfRow)) : servers;
  const applier = new ListApplier(game.root, rows, source);
  let traffic = noTraffic();
  const update = async (step: ListStep, run: InstallRun): Promise<Outcome> => {
    const result = await applier.apply(step, run);
    await freeDownloads(game.run, step.release.name);
    const before = traffic;
    traffic = source.stats ?? traffic;
    return { ...result, ...addTraffic(traffic, before, -1) };
  };
  const results = await rememberingChoice(game, () =>
    applier.whileApplying(() => eachWithOverall(game, "update", steps, update)),
  );
  return resultOf(game.repositories, results);
}

/** A list tells which patches would be fetched, and not what they would write. */
export async function previewByList(
  game: SurveyedGame<ListRepository>,
  { openRows }: ListRelease,
): Promise<GamePreview> {
  const preflight = new Preflight(game.root);
  const works = await prepareWorks(game, preflight);
  if (preflight.obstacle) game.run.warn(preflight.obstacle.message);
  const first = works[0]?.rows.slice(0, 1);
  if (first && game.run.options.checkSource) await warnIfUnreadable(openRows(first), first, game.run);
  const fetches = works.flatMap(({ place, rows }) =>
    rows.map(({ name, length }) => ({ patch: `${place.name}/${name}`, bytes: length })),
  );
  return {
    changesUnknown: works.length > 0,
    deletes: [],
    writes: [],
    fetches,
    bytesToWrite: 0,
    bytesToFetch: sumOf(works, bytesOf),
    blocked: preflight.blocked,
  };
}
