import { checkArguments, invalidField, wrongArgument } from "@zipatch/common";
import { GameRoot } from "@zipatch/index-applier/internal";
import { openRelease } from "./open-release.ts";
import type { GameOptions, UpdaterOptions } from "./options.ts";
import type { ListOffer, ListRelease, Offer, PlanOffer, Release } from "./release.ts";
import { previewRepair, repairGame } from "./repair-game.ts";
import type { GamePreview, GameReport, GameResult, GameStatus } from "./results.ts";
import { statusOf, surveyGame, warnOfReplaced } from "./survey.ts";
import { announceNewInstall, hasInstall, type SurveyedGame } from "./surveyed-game.ts";
import { previewByList, refuseListForLater, updateByList, withUnfinished } from "./update-by-list.ts";
import { previewByPlans, updateByPlans } from "./update-by-plans.ts";
import { verifyGame } from "./verify-game.ts";

function announced<Game extends SurveyedGame>(game: Game): Game {
  announceNewInstall(game);
  warnOfReplaced(game.repositories, game.options);
  return game;
}

/** Keeps a whole game current. Each call reads the release afresh. To pause, abort; to go on, call again. */
export class Updater {
  readonly #settings: UpdaterOptions;
  readonly #root: GameRoot;

  constructor(options: UpdaterOptions) {
    const { from, dir, ...others } = options ?? {};
    if (typeof from !== "string" && !Array.isArray(from)) {
      throw wrongArgument("from", "a path, a URL or a patch list", from);
    }
    if (typeof dir !== "string") throw wrongArgument("dir", "a folder's path", dir);
    checkArguments({ options: others });
    this.#settings = options;
    this.#root = new GameRoot(dir);
  }

  /** What is installed and what is on offer, for one request. */
  async status(options: Pick<GameOptions, "signal" | "onWarning"> = {}): Promise<GameStatus> {
    checkArguments({ options });
    const release = await openRelease(this.#settings, options);
    const game = await (release.kind === "list" ? this.#beginList(release, options) : this.#begin(release, options));
    warnOfReplaced(game.repositories, options);
    return statusOf(game.repositories);
  }

  /** Brings the chosen repositories to their latest versions. Space and held files are checked for all first. */
  async update(options: GameOptions = {}): Promise<GameResult> {
    checkArguments({ options });
    const release = await this.#openForUpdate(options);
    if (release.kind === "list") return updateByList(announced(await this.#beginList(release, options)), release);
    return updateByPlans(announced(await this.#begin(release, options)));
  }

  /** Compares the files with the latest versions, and only reads. */
  async verify(options: GameOptions & { strays?: boolean } = {}): Promise<GameReport> {
    checkArguments({ options });
    return verifyGame(await this.#beginWithPlans(options, false), options.strays ?? false);
  }

  /** Verifies, then fetches and writes only what is damaged. */
  async repair(options: GameOptions = {}): Promise<GameResult> {
    checkArguments({ options });
    return repairGame(await this.#beginWithPlans(options, true));
  }

  /** Says what `update` would do, or `repair`. It changes nothing, and fetches no patch bytes. */
  async dryRun(options: GameOptions & { repair?: boolean } = {}): Promise<GamePreview> {
    checkArguments({ options });
    if (options.repair) return previewRepair(await this.#beginWithPlans(options, false));
    const release = await this.#openForUpdate(options);
    if (release.kind === "list") return previewByList(await this.#beginList(release, options));
    return previewByPlans(await this.#begin(release, options));
  }

  async #openForUpdate(options: GameOptions): Promise<Release> {
    const release = await openRelease(this.#settings, options);
    if (release.kind === "indexes") {
      throw invalidField(
        "from",
        "XIVLauncher's indexes are for verify and repair. Update from a channel or a patch list.",
      );
    }
    if (release.kind === "list" && options.only?.length) {
      throw invalidField("only", "the patches of a list are applied whole.");
    }
    return release;
  }

  async #beginWithPlans(options: GameOptions, needsPatches: boolean): Promise<SurveyedGame<PlanOffer>> {
    const release = await openRelease(this.#settings, options);
    if (release.kind === "list") {
      throw invalidField("from", "a patch list does not describe files. Give a channel, or XIVLauncher's latest.json.");
    }
    const game = await this.#begin(release, options);
    if (release.kind === "indexes" && needsPatches && !this.#settings.sources?.length) {
      const remedy =
        "Give --source, a server or folder that has them as the retail CDN does, as in game/ex1/6b936f08/.";
      throw invalidField("source", `XIVLauncher's indexes do not say where the patches are. ${remedy}`);
    }
    if (!hasInstall(game)) {
      const outcome = needsPatches ? " The repair makes a new install there." : "";
      options.onWarning?.(`There is no install in ${this.#root.path}.${outcome} If you have one, check the folder.`);
    }
    return game;
  }

  async #beginList(release: ListRelease, options: GameOptions): Promise<SurveyedGame<ListOffer>> {
    const game = await this.#begin(await withUnfinished(release, this.#root), options);
    await refuseListForLater(game, release);
    return game;
  }

  async #begin<Kind extends Offer>(
    release: { kind: Release["kind"]; offers: Kind[] },
    options: GameOptions,
  ): Promise<SurveyedGame<Kind>> {
    const { signal, onWarning } = options;
    const repositories = await surveyGame(release, this.#root, this.#settings, { signal, onWarning });
    return { root: this.#root, repositories, options };
  }
}
