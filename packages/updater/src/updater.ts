import { invalidField } from "@zipatch/format/internal";
import { GameRoot } from "@zipatch/index-applier/internal";
import type { GameRun } from "./game-run.ts";
import { openRelease } from "./open-release.ts";
import type { GameOptions, UpdaterOptions } from "./options.ts";
import { previewRepair, repairGame } from "./repair-game.ts";
import type { GamePreview, GameReport, GameResult, GameStatus } from "./results.ts";
import { statusOf, surveyGame } from "./survey.ts";
import { previewByPlans, updateByPlans } from "./update-by-plans.ts";
import { verifyGame } from "./verify-game.ts";

/** Keeps a whole game current. Each call reads the release afresh. To pause, abort; to go on, call again. */
export class Updater {
  readonly #settings: UpdaterOptions;
  readonly #root: GameRoot;

  constructor(options: UpdaterOptions) {
    if (typeof options?.dir !== "string") throw invalidField("dir", "it is not a folder's path.");
    this.#settings = options;
    this.#root = new GameRoot(options.dir);
  }

  /** What is installed and what is on offer, for one request. */
  async status(options: Pick<GameOptions, "signal" | "onWarning"> = {}): Promise<GameStatus> {
    return statusOf((await this.#begin(options)).repositories);
  }

  /** Brings the chosen repositories to their latest versions. Space and held files are checked for all first. */
  async update(options: GameOptions = {}): Promise<GameResult> {
    return updateByPlans(await this.#begin(options));
  }

  /** Compares the files with the latest versions, and only reads. */
  async verify(options: GameOptions & { strays?: boolean } = {}): Promise<GameReport> {
    return verifyGame(await this.#begin(options), options.strays ?? false);
  }

  /** Verifies, then fetches and writes only what is damaged. */
  async repair(options: GameOptions = {}): Promise<GameResult> {
    return repairGame(await this.#begin(options));
  }

  /** Says what `update` would do, or `repair`. It changes nothing, and fetches no patch bytes. */
  async dryRun(options: GameOptions & { repair?: boolean } = {}): Promise<GamePreview> {
    const run = await this.#begin(options);
    return options.repair ? previewRepair(run) : previewByPlans(run);
  }

  async #begin(options: GameOptions): Promise<GameRun> {
    const { signal, onWarning } = options;
    const release = await openRelease(this.#settings, signal);
    const repositories = await surveyGame(release, this.#root, this.#settings, { signal, onWarning });
    return { root: this.#root, repositories, options };
  }
}
