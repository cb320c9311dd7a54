import { VersionChain } from "../game/version-chain.ts";

/** Where a repository installs, below a game's root. */
export const ROOT_FOLDERS = ["boot", "game", ""] as const;

export interface ChannelPatch {
  name: string;
  length: number;
  /** The bytes of it that no later patch overwrites. */
  survivingBytes: number;
  /** The version after this patch. It is present only if the patch's list gave a version that its name does not. */
  version?: string;
  /** Relative to the channel, or an HTTP URL. */
  address: string;
}

export interface ChannelPlan {
  /** Relative to the channel. */
  path: string;
  length: number;
  sha256: string;
  /** How many patches an install must have to use it. The whole plan has 0. */
  firstPatch: number;
}

/** What a channel tells clients about the other releases of a repository. */
export interface VersionHistory {
  /** Versions of this chain at which a release once ended with other content. */
  changedVersions: string[];
  /** Versions that the publisher has taken back from this channel. */
  withdrawnVersions: string[];
  /** The other versions that the site has released, and that this chain lacks. */
  otherVersions: string[];
  /** The files that those versions have and this chain lacks, and the folders, which end with a slash. */
  obsoletePaths: string[];
}

export interface ChannelRepository {
  name: string;
  folder: (typeof ROOT_FOLDERS)[number];
  versionFile: string;
  installedBytes: number;
  patches: ChannelPatch[];
  /** The whole plan, and then ever smaller tails. */
  plans: ChannelPlan[];
  history: VersionHistory;
}

/** A release of a whole game. */
export interface Channel {
  name: string;
  issued: Date;
  expires: Date;
  /** In the order in which they are updated. */
  repositories: ChannelRepository[];
}

export const chainOfRepository = ({ patches }: ChannelRepository): VersionChain => new VersionChain({ patches });

/** The smallest plan that serves an install with the first `count` patches. */
export function planFor({ plans }: ChannelRepository, count: number): ChannelPlan {
  return plans.findLast(({ firstPatch }) => firstPatch <= count) ?? plans[0];
}
