import { checkOptions, invalidField, TOOLKIT_VERSION, withRun, wrongArgument } from "@zipatch/common";
import {
  DownloadStore,
  GameRoot,
  type PreviewOptions,
  type ProgressKind,
  resolveFolder,
} from "@zipatch/index-applier/internal";
import { describeLocation, warnOfMissingFolders } from "@zipatch/patch-source/internal";
import { downloadByList, downloadByPlans } from "./download-game.ts";
import { fullStatusOf } from "./full-status.ts";
import { isListText, openRelease } from "./open-release.ts";
import type { GameOptions, GameRun, UpdaterOptions } from "./options.ts";
import { standBy } from "./overall-progress.ts";
import type { GameRelease, ListRelease, ListRepository, PlanRepository } from "./release.ts";
import { previewRepair, repairGame } from "./repair-game.ts";
import type { DownloadResult, GamePreview, GameReport, GameResult, GameStatus } from "./results.ts";
import { surveyGame, warnOfReplaced } from "./survey.ts";
import { announceNewInstall, hasInstall, type SurveyedGame } from "./surveyed-game.ts";
import { previewByList, refuseListForLater, updateByList, withUnfinished } from "./update-by-list.ts";
import { previewByPlans, updateByPlans } from "./update-by-plans.ts";
import { verifyGame } from "./verify-game.ts";

/** Keeps a whole game current. Each call reads the release afresh. To pause, abort; to go on, call again. */
export class Updater {
  readonly #settings: UpdaterOptions;

  constructor(options: UpdaterOptions) {
    const { from, dir, ...others } = options ?? {};
    if (typeof from !== "string" && !Array.isArray(from)) {
      throw wrongArgument("from", "a path, a URL or a patch list", from);
    }
    if (typeof dir !== "string") throw wrongArgument("dir", "a folder's path", dir);
    const { trust, repositories, sources, allowDowngrade, http, content } = checkOptions(others);
    // Every setting is named here, even if it is not given, so that an option of a call can never be taken for one.
    this.#settings = { from, dir: resolveFolder(dir), trust, repositories, sources, allowDowngrade, http, content };
  }

  /** Says what is installed and what the release has. It makes one request. */
  status(options: Pick<GameOptions, "signal" | "onWarning" | "onLog"> = {}): Promise<GameStatus> {
    return this.#withRun(options, async (call) => {
      const run = call.child({ store: new DownloadStore(call.options.dir, call) });
      const gameRelease = await openRelease(run);
      const game = await (gameRelease.kind === "list" ? surveyList(gameRelease, run) : surveyGame(gameRelease, run));
      warnOfReplaced(game.repositories, run);
      return fullStatusOf(game);
    });
  }

  /** Brings the chosen repositories to their latest versions. Space and held files are checked for all first. */
  update(options: GameOptions = {}): Promise<GameResult> {
    return this.#withStore(options, async (gameRelease, run) => {
      refuseForUpdate(gameRelease, run);
      return gameRelease.kind === "list"
        ? updateByList(await announced(await surveyList(gameRelease, run), "update"), gameRelease)
        : updateByPlans(await announced(await surveyGame(gameRelease, run), "update"));
    });
  }

  /** Fetches what `update` needs into `.zipatch`, for that to use later. It changes no game file, so the game may run. */
  download(options: GameOptions = {}): Promise<DownloadResult> {
    return this.#withStore(options, async (gameRelease, run, store) => {
      refuseForUpdate(gameRelease, run);
      return gameRelease.kind === "list"
        ? downloadByList(await announced(await surveyList(gameRelease, run), "download"), gameRelease, store)
        : downloadByPlans(await announced(await surveyGame(gameRelease, run), "download"), store);
    });
  }

  /** Compares the files with the latest versions, and only reads. */
  verify(options: GameOptions & { strays?: boolean } = {}): Promise<GameReport> {
    return this.#withRun(options, async (run) => verifyGame(await surveyWithPlans(await openRelease(run), run, false)));
  }

  /** Verifies, then fetches and writes only what is damaged. */
  repair(options: GameOptions = {}): Promise<GameResult> {
    return this.#withStore(options, async (gameRelease, run) =>
      repairGame(await surveyWithPlans(gameRelease, run, true)),
    );
  }

  /** Says what `update` would do, or `repair`. It changes nothing, and unless told it fetches no patch bytes. */
  dryRun(options: GameOptions & PreviewOptions & { repair?: boolean } = {}): Promise<GamePreview> {
    return this.#withRun(options, async (run) => {
      const gameRelease = await openRelease(run);
      if (run.options.repair) return previewRepair(await surveyWithPlans(gameRelease, run, false));
      refuseForUpdate(gameRelease, run);
      return gameRelease.kind === "list"
        ? previewByList(await surveyList(gameRelease, run), gameRelease)
        : previewByPlans(await surveyGame(gameRelease, run));
    });
  }

  #withRun<T>(options: Omit<GameOptions, "onProgress">, work: (run: GameRun) => Promise<T>): Promise<T> {
    return withRun({ options }, (call) => {
      const run = call.child(this.#settings);
      logStart(run);
      warnOfMissingFolders(run.options.sources ?? [], run);
      return work(run);
    });
  }

  #withStore<T>(
    options: Omit<GameOptions, "onProgress">,
    work: (gameRelease: GameRelease, run: GameRun, store: DownloadStore) => Promise<T>,
  ): Promise<T> {
    return this.#withRun(options, (call) =>
      DownloadStore.using(call.options.dir, call, async (store) => {
        const run = call.child({ store });
        return work(await openRelease(run), run, store);
      }),
    );
  }
}

function logStart(run: GameRun): void {
  const { dir, from } = run.options;
  const runtime = `Node ${process.versions.node} on ${process.platform} ${process.arch}`;
  const release = typeof from === "string" && !isListText(from) ? describeLocation(from) : "a patch list";
  const message = `zipatch-toolkit ${TOOLKIT_VERSION}, ${runtime}, for ${dir}, from ${release}.`;
  run.log({ event: "start", message, version: TOOLKIT_VERSION, runtime });
}

async function announced<Game extends SurveyedGame>(game: Game, kind: ProgressKind): Promise<Game> {
  announceNewInstall(game);
  warnOfReplaced(game.repositories, game.run);
  await standBy(game, kind);
  return game;
}

function refuseForUpdate({ kind }: GameRelease, run: GameRun): void {
  if (kind === "indexes") {
    throw invalidField(
      "from",
      "XIVLauncher's indexes are for verify and repair. Update from a channel or a patch list.",
    );
  }
  if (kind === "list" && run.options.only?.length)
    throw invalidField("only", "the patches of a list are applied whole.");
}

async function surveyList(gameRelease: ListRelease, run: GameRun): Promise<SurveyedGame<ListRepository>> {
  const game = await surveyGame(await withUnfinished(gameRelease, new GameRoot(run.options.dir, run)), run);
  await refuseListForLater(game, gameRelease);
  return game;
}

async function surveyWithPlans(
  gameRelease: GameRelease,
  run: GameRun,
  needsPatches: boolean,
): Promise<SurveyedGame<PlanRepository>> {
  if (gameRelease.kind === "list") {
    throw invalidField("from", "a patch list does not describe files. Give a channel, or XIVLauncher's latest.json.");
  }
  const game = await surveyGame(gameRelease, run);
  if (gameRelease.kind === "indexes" && needsPatches && !run.options.sources?.length) {
    const remedy = "Give --source, a server or folder that has them as the retail CDN does, as in game/ex1/6b936f08/.";
    throw invalidField("source", `XIVLauncher's indexes do not say where the patches are. ${remedy}`);
  }
  if (!hasInstall(game)) {
    const outcome = needsPatches ? " The repair makes a new install there." : "";
    run.warn(`There is no install in ${game.root.path}.${outcome} If you have one, check the folder.`);
  }
  await standBy(game, "verify");
  return game;
}
