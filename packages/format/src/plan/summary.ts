import { type CooperativeTask, checkArguments, forEachBelow, numbersBelow, runSync, sumOf } from "@zipatch/common";
import { VersionChain } from "../game/version-chain.ts";
import type { Plan } from "./plan.ts";

interface PatchSummary {
  name: string;
  version: string;
  length: number | undefined;
  /** The bytes of this patch that the plan still needs. */
  survivingBytes: number;
}

export interface PlanSummary {
  patches: PatchSummary[];
  /** `size` is exact for a file that the plan holds whole. For any other file it is a lower bound. */
  targets: { path: string; size: number; whole: boolean; regions: number }[];
  regions: number;
  /** All patches together. An imported index does not record it. */
  patchBytes: number | undefined;
  survivingBytes: number;
  bytesSaved: number | undefined;
}

/** The length of the patches from number `first` on, where the plan knows it. */
export function patchBytesFrom({ patches }: Plan, first: number): number | undefined {
  const sum = sumOf(patches.slice(first), (patch) => patch.length ?? Number.NaN);
  return Number.isNaN(sum) ? undefined : sum;
}

/** For each patch, the bytes that `rows` need of it. Bytes that two regions share count once. Sorts `rows`. */
export function* countSourceBytesInSteps({ patches, table }: Plan, rows: Uint32Array): CooperativeTask<number[]> {
  const bytes = patches.map(() => 0);
  const ends = patches.map(() => 0);
  yield* table.sortBySourceInSteps(rows);
  yield* forEachBelow(rows.length, (index) => {
    const row = rows[index];
    if (!table.hasSource(row)) return;
    const patch = table.patch[row];
    const start = table.sourceOffset[row];
    const end = Math.max(ends[patch], start + table.sourceLength[row]);
    bytes[patch] += end - Math.max(start, ends[patch]);
    ends[patch] = end;
  });
  return bytes;
}

export function summarizePlan(plan: Plan): PlanSummary {
  checkArguments({ plan });
  return runSync(summarizePlanInSteps(plan));
}

export function* summarizePlanInSteps(plan: Plan): CooperativeTask<PlanSummary> {
  const { versions } = new VersionChain(plan);
  const surviving = yield* countSourceBytesInSteps(plan, numbersBelow(plan.table.count));
  const patchBytes = patchBytesFrom(plan, 0);
  const survivingBytes = sumOf(surviving, (bytes) => bytes);
  return {
    patches: plan.patches.map(({ name, length }, index) => ({
      name,
      version: versions[index],
      length,
      survivingBytes: surviving[index],
    })),
    targets: plan.targets.map(({ path, emptiedBy, regions }) => ({
      path,
      size: regions.end,
      whole: emptiedBy !== undefined,
      regions: regions.length,
    })),
    regions: plan.table.count,
    patchBytes,
    survivingBytes,
    bytesSaved: patchBytes === undefined ? undefined : patchBytes - survivingBytes,
  };
}
