// A tail is a plan for only the last patches of a chain. A player who is nearly current downloads one in place of the
// whole plan. This chooses which tails a release gets, so that plans stay small beside an update without filling the
// site.

import { type CooperativeTask, forEachBelow, sumOf } from "@zipatch/common";
import {
  crc32OfTargetInSteps,
  encodePlan,
  type InheritedFile,
  type Plan,
  packPlanInSteps,
  type Region,
  RegionTable,
  SMALL_FILE_BYTES,
  type Target,
  Timeline,
  VersionChain,
  versionKey,
  versionOfPatch,
} from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";

interface PlanFile {
  firstPatch: number;
  bytes: Uint8Array;
}

/** Plans and the channel may add this share to an update's download, or the fixed amount if that is more. */
const OVERHEAD_SHARE = 0.02;
const MIN_OVERHEAD_BYTES = 2 ** 16;
/** Leaves room for the channel itself, and for sizes that are only estimated. */
const PLAN_SHARE_OF_OVERHEAD = 0.7;
/**
 * A tail is kept if the next larger plan is twice its size. It is also kept if that is only a little larger, but too
 * large for the update's allowance.
 */
const DEFAULT_STEP = 2;
const TIGHT_STEP = 1.15;
/** All plans of a release together, as a multiple of the whole one. */
const MAX_WHOLE_PLANS = 3;

/** The plan for installs that have the patches before `firstPatch`. It is cut from the whole plan, with no patch read. */
export function* cutTailInSteps(whole: Plan, firstPatch: number): CooperativeTask<Plan> {
  const table = new RegionTable();
  const targets: Target[] = [];
  const inherited: InheritedFile[] = [];
  for (const target of whole.targets) {
    const { path, createdBy, emptiedBy, regions } = target;
    const firstRow = table.count;
    let size = 0;
    yield* forEachBelow(regions.length, (index) => {
      const row = regions.firstRow + index;
      const patch = whole.table.patch[row] - firstPatch;
      if (patch >= 0) table.push({ ...whole.table.get(row), patch });
      else size = whole.table.endOf(row);
    });
    const madeBy = Math.max(createdBy, emptiedBy ?? 0) - firstPatch;
    const isSmallAndChanged =
      madeBy < 0 && emptiedBy !== undefined && table.count > firstRow && regions.end <= SMALL_FILE_BYTES;
    const isOlderRegion = ({ patch }: Region): boolean => patch < firstPatch;
    const check = isSmallAndChanged && { crc32: yield* crc32OfTargetInSteps(target, nativeCodec, isOlderRegion) };
    if (madeBy < 0) inherited.push({ path, size, ...check });
    if (madeBy < 0 && table.count === firstRow) continue;
    targets.push({
      path,
      createdBy: Math.max(0, createdBy - firstPatch),
      emptiedBy: emptiedBy !== undefined && madeBy >= 0 ? madeBy : undefined,
      regions: new Timeline(table, firstRow, table.count - firstRow),
    });
  }
  const fsOps = whole.fsOps.flatMap((op) => (op.patch < firstPatch ? [] : [{ ...op, patch: op.patch - firstPatch }]));
  const baseVersion = new VersionChain(whole).versionAt(firstPatch);
  const { name } = whole.patches[firstPatch - 1];
  const basePatch = versionKey(versionOfPatch(name)) === versionKey(baseVersion) ? undefined : name;
  return {
    ...whole,
    patches: whole.patches.slice(firstPatch),
    targets,
    fsOps,
    table,
    baseVersion,
    basePatch,
    inherited,
  };
}

/** For each number, the sum of the values from there on. */
function sumsToEnd(values: readonly number[]): number[] {
  const sums = [...values];
  for (let index = sums.length - 2; index >= 0; index--) sums[index] += sums[index + 1];
  return sums;
}

/** For each first patch, about how large its tail is. Digests are most of a plan, and all tails name the same files. */
function estimateSizes(whole: Plan, wholeBytes: number, lastTailBytes: number): number[] {
  const { table, patches, fsOps } = whole;
  const weights = patches.map(() => 2);
  for (let row = 0; row < table.count; row++) weights[table.patch[row]] += table.hasSource(row) ? 1 : 0.1;
  for (const { patch } of fsOps) weights[patch] += 0.1;
  const sums = sumsToEnd(weights);
  const least = sums[sums.length - 1];
  return sums.map(
    (sum) => lastTailBytes + (Math.max(0, wholeBytes - lastTailBytes) * (sum - least)) / (sums[0] - least),
  );
}

function chooseFirstPatches(
  sizes: readonly number[],
  isWorthIt: (kept: number, size: number, first: number) => boolean,
): number[] {
  const chosen = [0];
  for (let first = 1; first < sizes.length; first++) {
    if (isWorthIt(sizes[chosen[chosen.length - 1]], sizes[first], first)) chosen.push(first);
  }
  return chosen;
}

function* encodeInSteps(plan: Plan): CooperativeTask<Uint8Array> {
  yield* packPlanInSteps(plan);
  return encodePlan(plan);
}

function* encodeTailsInSteps(
  whole: Plan,
  wholeBytes: number,
  survivingBytes: readonly number[],
): CooperativeTask<PlanFile[]> {
  if (whole.patches.length < 2) return [];
  const lastTail = yield* encodeInSteps(yield* cutTailInSteps(whole, whole.patches.length - 1));
  const sizes = estimateSizes(whole, wholeBytes, lastTail.length);
  const allowances = sumsToEnd(survivingBytes).map((bytes) => {
    return PLAN_SHARE_OF_OVERHEAD * Math.max(MIN_OVERHEAD_BYTES, OVERHEAD_SHARE * bytes);
  });
  let chosen: number[] = [];
  for (let step = TIGHT_STEP; chosen.length === 0; step *= 1.05) {
    const tried = chooseFirstPatches(sizes, (kept, size, first) => {
      return kept > DEFAULT_STEP * size || (kept > allowances[first] && kept > step * size);
    });
    // The estimates may be a little low.
    if (step >= DEFAULT_STEP || sumOf(tried, (first) => sizes[first]) <= 0.95 * MAX_WHOLE_PLANS * wholeBytes) {
      chosen = tried;
    }
  }
  const files: PlanFile[] = [];
  for (const firstPatch of chosen.slice(1)) {
    const tail = yield* cutTailInSteps(whole, firstPatch);
    // Skip a tail whose base has the same version as a later patch. An install at the base would seem to have both.
    if (new VersionChain(tail).countAt(tail.baseVersion) === 0)
      files.push({ firstPatch, bytes: yield* encodeInSteps(tail) });
  }
  return files;
}

/** The files of the whole plan and of the tails that are worth keeping, the largest first. */
export function* encodeWithTailsInSteps(whole: Plan, survivingBytes: readonly number[]): CooperativeTask<PlanFile[]> {
  const bytes = yield* encodeInSteps(whole);
  return [{ firstPatch: 0, bytes }, ...(yield* encodeTailsInSteps(whole, bytes.length, survivingBytes))];
}
