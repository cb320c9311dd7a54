export type { GameOptions, GameProgress, UpdaterOptions } from "./options.ts";
export type {
  DownloadResult,
  GameDamage,
  GamePreview,
  GameReport,
  GameResult,
  GameStatus,
  RepositoryResult,
  RepositoryStatus,
} from "./results.ts";
export { Updater } from "./updater.ts";
