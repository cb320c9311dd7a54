import { sumOf } from "@zipatch/common";
import {
  beginsHistory,
  folderOfRepository,
  inUpdateOrder,
  isOlder,
  NOTHING_INSTALLED,
  versionFileOf,
} from "@zipatch/format/internal";
import {
  Assessment,
  applyListed,
  type Effort,
  type GameRoot,
  type ListedWork,
  lastGoodVersionOf,
  unknownVersion,
} from "@zipatch/index-applier/internal";
import { addTraffic, noTraffic } from "@zipatch/patch-source/internal";
import { GameProgressMeter } from "./game-progress.ts";
import { offerOfRows } from "./list-release.ts";
import type { ListOffer, ListRelease, Offer } from "./release.ts";
import type { GamePreview, GameResult } from "./results.ts";
import { type Outcome, resultOf, within } from "./sum-up.ts";
import { isCurrent, type Repository } from "./survey.ts";
import { rememberingChoice, type SurveyedGame } from "./surveyed-game.ts";

/** The server lists only what follows the version that it was told, so another install would skip patches. */
export async function refuseListForLater(
  { root, options }: SurveyedGame,
  { askedFor, offers }: ListRelease,
): Promise<void> {
  if (!askedFor) return;
  const { repository: name, version } = askedFor;
  if (offers.some((offer) => offer.name === name && beginsHistory(offer.rows[0]?.name ?? ""))) return;
  const place = { name, folder: folderOfRepository(name), versionFile: versionFileOf(name) };
  const sound = lastGoodVersionOf(await root.inspect(place, [], { signal: options.signal }));
  if (sound === undefined || !isOlder(sound, version)) return;
  const has = sound === NOTHING_INSTALLED ? "none" : sound;
  throw unknownVersion(
    has,
    `The list is for ${name} at ${version}, and the install has ${has}. Ask for a list for its own version.`,
  );
}

function workFor({ offer, installed, decision }: Repository<ListOffer>, wanted: readonly string[]): ListedWork {
  const rows = offer.rows.slice(decision.firstPatch);
  if (decision.action === "refuse") {
    const doubt = installed.journal ? "An unfinished update has left it in doubt" : "Its version is garbled or lost";
    const remedy =
      "Run `zipatch repair` with a channel or with XIVLauncher's indexes, or use a current list that begins with a history.";
    throw unknownVersion(
      installed.version,
      `${offer.name}: ${doubt}, and this list cannot tell what it has. ${remedy}`,
    );
  }
  const isEmpty = decision.lastGoodVersion === NOTHING_INSTALLED && !installed.journal;
  const wasEmpty =
    wanted.includes(offer.name) || decision.lastGoodVersion === NOTHING_INSTALLED ? "earlier" : undefined;
  return {
    place: offer,
    rows,
    wasEmpty: isEmpty ? "now" : wasEmpty,
    isBelieved: decision.action === "restart" && !beginsHistory(rows[0].name),
  };
}

/** A launcher updates boot by a list of its own first, so the other repositories being unfinished must not stop that. */
const unlistedOf = ({ repositories }: SurveyedGame<ListOffer>): string[] =>
  repositories.filter(({ offer, isChosen }) => isChosen && offer.rows.length === 0).map(({ offer }) => offer.name);

/** The list's repositories, and with no rows those that it leaves out though they are unfinished. */
export async function withUnfinished(release: ListRelease, root: GameRoot): Promise<ListRelease> {
  const unlisted = (await root.findUnfinished()).filter((name) => !release.offers.some((offer) => offer.name === name));
  return { ...release, offers: inUpdateOrder([...release.offers, ...unlisted.map((name) => offerOfRows(name, []))]) };
}

async function prepareWorks(game: SurveyedGame<ListOffer>, assessment: Assessment): Promise<Map<ListedWork, Offer>> {
  const wanted = await game.root.readWanted();
  const due = game.repositories.filter((each) => each.isChosen && !isCurrent(each));
  for (const name of unlistedOf(game)) {
    const remedy = "Finish it with a list that has its patches, or run `zipatch repair`.";
    game.options.onWarning?.(`${name} has an unfinished update, and this list has no patches for it. ${remedy}`);
  }
  const works = new Map(
    due
      .filter(({ offer }) => offer.rows.length > 0)
      .map((repository) => [workFor(repository, wanted), repository.offer]),
  );
  const { signal, followLinks } = game.options;
  for (const work of works.keys()) await assessment.addRows(work, { signal, followLinks });
  return works;
}

const bytesOf = ({ rows }: ListedWork): number => sumOf(rows, ({ length }) => length);

export async function updateByList(game: SurveyedGame<ListOffer>, release: ListRelease): Promise<GameResult> {
  const assessment = new Assessment(game.root);
  const works = await prepareWorks(game, assessment);
  if (assessment.obstacle) throw assessment.obstacle;
  const outcomes = new Map<Offer, Outcome>();
  if (works.size === 0) return rememberingChoice(game, async () => resultOf(game.repositories, outcomes));

  const effortOf = (work: ListedWork): Effort => ({ bytesToScan: 0, bytesToWrite: bytesOf(work) });
  const meter = new GameProgressMeter(game.options, [...works.keys()].map(effortOf));
  const source = release.openRows([...works.keys()].flatMap(({ rows }) => rows));
  const { signal, onWarning, sync, followLinks, jobs } = game.options;
  let traffic = noTraffic();
  await rememberingChoice(game, () =>
    applyListed(
      game.root,
      [...works.keys()],
      source,
      { signal, onWarning, sync, followLinks, jobs },
      async (work, apply) => {
        const offer = works.get(work) as Offer;
        const result = await within(offer, () => apply({ onProgress: meter.next(offer.name, effortOf(work)) }));
        const before = traffic;
        traffic = source.stats ?? traffic;
        outcomes.set(offer, { ...result, ...addTraffic(traffic, before, -1) });
        meter.finish(offer.name, "apply");
      },
    ),
  );
  return resultOf(game.repositories, outcomes);
}

/** A list tells which patches would be fetched, and not what they would write. */
export async function previewByList(game: SurveyedGame<ListOffer>): Promise<GamePreview> {
  const assessment = new Assessment(game.root);
  const works = [...(await prepareWorks(game, assessment)).keys()];
  if (assessment.obstacle) game.options.onWarning?.(assessment.obstacle.message);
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
    blocked: assessment.blocked,
  };
}
