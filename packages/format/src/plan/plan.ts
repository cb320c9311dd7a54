import type { RepositoryClues } from "../game/repositories.ts";
import type { BuildDigests } from "../patch/build-digests.ts";
import type { FsAction } from "../patch/effects.ts";
import type { Region } from "./region.ts";
import type { RegionTable } from "./region-table.ts";

export interface PatchInfo extends RepositoryClues {
  /** Its file name on the CDN. */
  readonly name: string;
  /** An imported index does not record it. */
  readonly length?: number;
  /** The version after this patch. It is present only if the patch's list gave a version that its name does not. */
  readonly version?: string;
  /** @internal What `createPatch` recorded in it. */
  readonly builds?: PatchBuilds;
}

export interface PatchBuilds extends Pick<BuildDigests, "from" | "to"> {
  /** Set for a patch that was made from an empty folder, if it replaces some or all of the files of earlier patches. */
  replaces?: "some" | "all";
}

export type FsOp = FsAction & { readonly patch: number };

/** One file's regions: sorted, and without overlap. */
export class Timeline implements Iterable<Region> {
  /** The number of regions. */
  readonly length: number;
  /** Where the last region ends. */
  readonly end: number;
  /** @internal */
  readonly table: RegionTable;
  /** @internal */
  readonly firstRow: number;

  /** @internal */
  constructor(table: RegionTable, firstRow: number, length: number) {
    this.table = table;
    this.firstRow = firstRow;
    this.length = length;
    this.end = length === 0 ? 0 : table.offset[firstRow + length - 1] + table.length[firstRow + length - 1];
  }

  at(index: number): Region | undefined {
    const exists = Number.isInteger(index) && index >= -this.length && index < this.length;
    return exists ? this.table.get(this.firstRow + (index < 0 ? index + this.length : index)) : undefined;
  }

  *[Symbol.iterator](): Generator<Region> {
    for (let index = 0; index < this.length; index++) yield this.table.get(this.firstRow + index);
  }
}

/** A file that exists at the end of the chain. */
export interface Target {
  readonly path: string;
  /** The first patch that wrote to it since it was last deleted. */
  readonly createdBy: number;
  /**
   * The patch that last emptied or deleted it. With one, the plan holds the file whole:
   * it ends where its regions end, and has zeros between them.
   */
  readonly emptiedBy?: number;
  readonly regions: Timeline;
}

/** A file that an install at a plan's base already has, with the size that it must have at least. */
export interface InheritedFile {
  readonly path: string;
  readonly size: number;
  /** For a small file that the plan changes in part, the CRC32 of all its bytes that the plan does not write. */
  readonly crc32?: number;
}

/** An update checks a file up to this size before it changes a part of it, in case the player has edited the file. */
export const SMALL_FILE_BYTES = 8 * 2 ** 20;

/** A compiled chain. It comes from `PlanBuilder`, `decodePlan` or `createPlan`, and never changes. */
export interface Plan {
  readonly patches: readonly PatchInfo[];
  readonly targets: readonly Target[];
  /** These run in order, before any write. */
  readonly fsOps: readonly FsOp[];
  readonly repository?: string;
  /** Its path in the install. */
  readonly versionFile?: string;
  /** The version that an install has before the first patch, where the plan begins in mid-chain. */
  readonly baseVersion?: string;
  /**
   * @internal The name of the last patch before this plan, if `baseVersion` does not say which part of a history it is.
   */
  readonly basePatch?: string;
  /** @internal In a tail, every file that an install at the base keeps, with the least size that it has. */
  readonly inherited?: readonly InheritedFile[];
  /** @internal The files that must be executable after an install. Without it, the plan says nothing of permissions. */
  readonly executables?: readonly string[];
  /** Whether it is made from an XIVLauncher index, and so is fit only for repair. */
  readonly imported: boolean;
  /** Whether its file carries a signature. Only `decodeTrustedPlan` checks that. */
  readonly signed: boolean;
  /** @internal The regions of all targets, in the order of the targets. */
  readonly table: RegionTable;
}
