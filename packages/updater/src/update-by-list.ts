import { sumOf } from "@zipatch/common";
import { beginsHistory, folderOfRepository, isOlder, NOTHING_INSTALLED, versionFileOf } from "@zipatch/format/internal";
import {
  Assessment,
  applyListed,
  type Effort,
  type ListedWork,
  soundVersionOf,
  unknownVersion,
} from "@zipatch/index-applier/internal";
import { addTraffic, noTraffic } from "@zipatch/patch-source/internal";
import { GameProgressMeter } from "./game-progress.ts";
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
  if (offers.some((offer) => offer.name === name && beginsHistory(offer.rows[0].name))) return;
  const place = { name, folder: folderOfRepository(name), versionFile: versionFileOf(name) };
  const sound = soundVersionOf(await root.inspect(place, [], { signal: options.signal }));
  if (sound === undefined || !isOlder(sound, version)) return;
  const has = sound === NOTHING_INSTALLED ? "none" : sound;
  throw unknownVersion(
    has,
    `The list is for ${name} at ${version}, and the install has ${has}. Ask for a list for its own version.`,
  );
}

function workFor({ offer, installed, decision }: Repository<ListOffer>, wanted: readonly string[]): ListedWork {
  const rows = offer.rows.slice(decision.firstPatch);
  const isInDoubt = decision.finding !== "sound" && !beginsHistory(rows[0].name);
  // Boot has no history, and its latest patch stands in for all before it.
  if (isInDoubt && offer.name !== "boot") {
    const doubt = installed.journal ? "An unfinished update has left it in doubt" : "Its version is garbled or lost";
    const remedy =
      "Run `zipatch repair` with a channel or with XIVLauncher's indexes, or use a list that begins with a history.";
    throw unknownVersion(installed.version, `${offer.name}: ${doubt}, and a list cannot tell what it has. ${remedy}`);
  }
  const isEmpty = decision.sound === NOTHING_INSTALLED && !installed.journal;
  const wasEmpty = wanted.includes(offer.name) || decision.sound === NOTHING_INSTALLED ? "earlier" : undefined;
  return { place: offer, rows, wasEmpty: isEmpty ? "now" : wasEmpty, isBelieved: isInDoubt };
}

async function prepareWorks(game: SurveyedGame<ListOffer>, assessment: Assessment): Promise<Map<ListedWork, Offer>> {
  const wanted = await game.root.readWanted();
  const due = game.repositories.filter((each) => each.isChosen && !isCurrent(each));
  const works = new Map(due.map((repository) => [workFor(repository, wanted), repository.offer]));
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
    deletes: [],
    writes: [],
    fetches,
    bytesToWrite: 0,
    bytesToFetch: sumOf(works, bytesOf),
    blocked: assessment.blocked,
  };
}
