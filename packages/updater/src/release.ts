import type { Plan, VersionChain } from "@zipatch/format/internal";
import type { RepositoryPlace } from "@zipatch/index-applier/internal";
import type { PatchSource } from "@zipatch/patch-source";

/** A plan that is fetched and still packed, so that only the one in use takes its full memory. */
export interface PackedPlan {
  /** Whether it begins in mid-chain. */
  isTail: boolean;
  open(): { plan: Plan; source: PatchSource };
}

/** One repository of a release. */
export interface Offer extends RepositoryPlace {
  chain: VersionChain;
  installedBytes?: number;
  /** The patch bytes that an install with the first `count` patches fetches, where that is known. */
  downloadAfter(count: number): number | undefined;
  /** The smallest plan for such an install. */
  fetchPlan(count: number, signal: AbortSignal | undefined): Promise<PackedPlan>;
}

/** What the game can be brought to. */
export interface Release {
  kind: "channel";
  /** In the order in which they are updated. */
  offers: Offer[];
}
