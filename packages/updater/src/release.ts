import type { ListedPatch, PatchList, Plan, VersionChain, VersionHistory } from "@zipatch/format/internal";
import type { RepositoryPlace } from "@zipatch/index-applier/internal";
import type { PatchSource } from "@zipatch/patch-source";

/** A plan that is fetched and still packed, so that only the one in use takes its full memory. */
export interface PackedPlan {
  /** Whether it begins in mid-chain. */
  isTail: boolean;
  /** Heeds the signal that it was fetched with. */
  open(): Promise<{ plan: Plan; source: PatchSource }>;
}

/** One repository of a release. */
export interface Offer extends RepositoryPlace {
  chain: VersionChain;
  /** What a channel says of its other releases. */
  history?: VersionHistory;
  /** The patch bytes that an install with the first `count` patches fetches, where that is known. */
  downloadAfter(count: number): number | undefined;
}

export interface PlanOffer extends Offer {
  installedBytes?: number;
  /** The smallest plan for an install with the first `count` patches. */
  fetchPlan(count: number, signal: AbortSignal | undefined): Promise<PackedPlan>;
}

export interface ListOffer extends Offer {
  rows: readonly ListedPatch[];
}

export interface ListRelease extends Pick<PatchList, "askedFor"> {
  kind: "list";
  offers: ListOffer[];
  /** A source that has the patches of these rows, in their order. */
  openRows(rows: readonly ListedPatch[]): PatchSource;
}

/** What the game can be brought to. Its offers are in the order in which they are updated. */
export type Release = { kind: "channel" | "indexes"; offers: PlanOffer[] } | ListRelease;
