import { checkArguments } from "../arguments.ts";
import { sumOf } from "../bytes.ts";
import { VersionChain } from "../version-chain.ts";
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
  /** `size` is exact for a file that the plan holds whole, else the least that it can be. */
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
export function sourceBytesByPatch({ patches, table }: Plan, rows: Uint32Array): number[] {
  const [bytes, ends] = [patches.map(() => 0), patches.map(() => 0)];
  for (const row of table.sortBySource(rows)) {
    if (!table.hasSource(row)) continue;
    const [patch, start] = [table.patch[row], table.sourceOffset[row]];
    const end = Math.max(ends[patch], start + table.sourceLength[row]);
    bytes[patch] += end - Math.max(start, ends[patch]);
    ends[patch] = end;
  }
  return bytes;
}

export function summarizePlan(plan: Plan): PlanSummary {
  checkArguments({ plan });
  const everyRow = new Uint32Array(plan.table.count).map((_, row) => row);
  const { versions } = new VersionChain(plan);
  const surviving = sourceBytesByPatch(plan, everyRow);
  const [patchBytes, survivingBytes] = [patchBytesFrom(plan, 0), sumOf(surviving, (bytes) => bytes)];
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
