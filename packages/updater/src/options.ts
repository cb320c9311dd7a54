import type { Run } from "@zipatch/common";
import type { ListedPatch, Progress, RunOptions } from "@zipatch/format";
import type { DownloadStore, InstallOptions, PreviewOptions } from "@zipatch/index-applier/internal";
import type { HttpOptions } from "@zipatch/patch-source";
import type { LoadedFile } from "@zipatch/patch-source/internal";

export interface UpdaterOptions {
  /** The path or URL of a channel, a patch list or XIVLauncher's `latest.json`; or a patch list's text or rows. */
  from: string | readonly ListedPatch[];
  /** The game's root, which holds `boot` and `game`. */
  dir: string;
  /** Ed25519 public keys in PEM, one of which must have signed the channel. With any, nothing else is accepted. */
  trust?: string | readonly string[];
  /** The repositories to work on. By default boot, game and the expansions that the install has; on an empty root, all. */
  repositories?: readonly string[];
  /** Folders or base URLs that are tried first: copies of the site, or patches in the retail layout. */
  sources?: readonly string[];
  /** Lets a release that is older than the install take it back. */
  allowDowngrade?: boolean;
  http?: HttpOptions;
  /** @internal What `from` holds, where the caller has read it already. */
  content?: LoadedFile;
}

/** `bytesDone` and `bytesTotal` cover all repositories. */
export interface GameProgress extends Progress {
  repository: string;
}

export interface GameOptions extends Omit<RunOptions, "onProgress">, InstallOptions {
  onProgress?: (progress: GameProgress) => void;
  /** Globs, relative to the root, that limit the run to some files. It then writes no version. */
  only?: readonly string[];
  /** The most worker threads to use. */
  jobs?: number;
}

/** One call of an `Updater`, with the options of both the call and the constructor. */
export type GameRun = Run<
  UpdaterOptions &
    Omit<GameOptions, "onProgress"> &
    PreviewOptions & { strays?: boolean; repair?: boolean; store?: DownloadStore }
>;
