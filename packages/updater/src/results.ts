import type { Damage, Preview } from "@zipatch/index-applier";
import type { SourceStats } from "@zipatch/patch-source";

export interface RepositoryStatus {
  name: string;
  /**
   * A repository that is not installed is `missing` if it is wanted, and otherwise `available`. `unknown` means that
   * its version cannot be trusted, so its files must be compared.
   */
  state: "current" | "outdated" | "unfinished" | "unknown" | "missing" | "available";
  /** What its version file holds. */
  installed: string | undefined;
  latest: string;
  /** The patch bytes that an update still has to fetch at most, where that is known. */
  downloadBytes: number | undefined;
}

export interface GameStatus {
  /** Whether an update would do nothing. */
  isCurrent: boolean;
  /** Of all repositories but those that are only available. */
  downloadBytes: number | undefined;
  repositories: RepositoryStatus[];
  /** About how many bytes the install grows by, where the release tells. */
  spaceNeeded?: number;
  /** The bytes that are free on the root's disk, where that tells. */
  spaceFree?: number;
}

/** The traffic counts cover patches, and not the channel or its plans. */
export interface DownloadResult extends SourceStats {
  /** The patch bytes that now wait for `update`, including those that earlier runs have fetched. */
  bytesStored: number;
  /** Those that have an update. */
  repositories: { name: string; latest: string; bytesStored: number }[];
}

export interface Counts extends SourceStats {
  filesWritten: number;
  filesDeleted: number;
  bytesWritten: number;
}

export interface RepositoryResult extends Counts {
  name: string;
  /** What its version file held before, and what it holds now if the run made or found that true. */
  from: string | undefined;
  version: string | undefined;
}

/** The counts are sums over the repositories. The traffic counts cover patches, and not the channel or its plans. */
export interface GameResult extends Counts {
  repositories: RepositoryResult[];
  /** The repositories that were left out. */
  available: string[];
  /** The repositories that still have an unfinished update, because a list had no patches for them. */
  unfinished?: string[];
  /** Files that a repair has deleted though no plan knows them, as RemoveAll does to a player's own. */
  straysDeleted?: string[];
}

/** Its `path` is relative to the root. */
export interface GameDamage extends Damage {
  repository: string;
}

export interface GameReport {
  isClean: boolean;
  /** Set where the root has no repository at all, which suggests the wrong folder. */
  noInstall?: boolean;
  /** Set if some files differ, and only where later patches write. An update mends that, and nothing is damaged. */
  isOnlyOutdated?: true;
  damaged: GameDamage[];
  /** Files that no repository knows, if they were asked for. They are not damage. */
  strays?: string[];
  filesChecked: number;
  bytesChecked: number;
  repositories: { name: string; isClean: boolean; filesChecked: number; bytesChecked: number }[];
}

/** Its paths are relative to the root. */
export type GamePreview = Omit<Preview, "from" | "version"> & {
  /** A list does not tell what its patches change, so `deletes`, `writes` and `bytesToWrite` then say nothing. */
  changesUnknown?: boolean;
};
