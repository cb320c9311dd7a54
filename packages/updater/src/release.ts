import type { ListedPatch, PatchList, Plan, VersionChain, VersionHistory } from "@zipatch/format/internal";
import type { RepositoryPlace } from "@zipatch/index-applier/internal";
import type { PatchSource } from "@zipatch/patch-source";

/** A plan that is fetched and still packed, so that only the one in use takes its full memory. */
export interface PackedPlan {
  /** Whether it begins in mid-chain. */
  isTail: boolean;
  open(): Promise<{ plan: Plan; source: PatchSource }>;
}

/** One repository of a release. */
export interface RepositoryRelease extends RepositoryPlace {
  chain: VersionChain;
  /** What a channel says of its other releases. */
  history?: VersionHistory;
  /** The patch bytes that an install with the first `count` patches fetches, where that is known. */
  downloadAfter(count: number): number | undefined;
  /** The size of its files at the latest version, where that is known. */
  installedBytes?: number;
}

export interface PlanRepository extends RepositoryRelease {
  /** The smallest plan for an install with the first `count` patches. */
  fetchPlan(count: number): Promise<PackedPlan>;
  /** The same plan, if the download store has it. This makes no request. */
  findStoredPlan?(count: number): Promise<PackedPlan | undefined>;
  /** `downloadAfter`, less what the download store has. */
  downloadLeftAfter?(count: number): Promise<number>;
}

export interface ListRepository extends RepositoryRelease {
  rows: readonly ListedPatch[];
}

export interface ListRelease extends Pick<PatchList, "askedFor"> {
  kind: "list";
  repositories: ListRepository[];
  /** A source that has the patches of these rows, in their order. */
  openRows(rows: readonly ListedPatch[]): PatchSource;
}

/** What the game can be brought to. Its repositories are in the order in which they are updated. */
export type GameRelease = { kind: "channel" | "indexes"; repositories: PlanRepository[] } | ListRelease;

/** The plan is held weakly, so that only one repository's need be in memory, and none is there twice. */
export function weaklyCached(decode: () => Promise<Plan>): () => Promise<Plan> {
  let held: WeakRef<Plan> | undefined;
  return async () => {
    const plan = held?.deref() ?? (await decode());
    held = new WeakRef(plan);
    return plan;
  };
}
