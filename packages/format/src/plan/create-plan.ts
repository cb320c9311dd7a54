import {
  addErrorContext,
  ancestorsOf,
  type CooperativeTask,
  checkArguments,
  forEachBelow,
  invalidField,
  LIMITS,
  pathKey,
  requireInteger,
  runSync,
} from "@zipatch/common";
import { asFileName, asPath, asSha256 } from "../fields.ts";
import { inChainOrder } from "../game/chain-order.ts";
import { EMPTY_BLOCK_HEAD_BYTES, UNIT } from "../game/sqpack.ts";
import { type FsOp, type PatchInfo, type Plan, type Target, Timeline } from "./plan.ts";
import { isBlank, type Region, sourceExtent } from "./region.ts";
import { HAS_SHA256, RegionTable, SHA256_BYTES, SOURCE_KINDS } from "./region-table.ts";

export interface PlanInit {
  patches: readonly PatchInfo[];
  targets: readonly { path: string; createdBy?: number; emptiedBy?: number; regions: Iterable<Region> }[];
  fsOps?: readonly FsOp[];
  repository?: string;
  versionFile?: string;
  baseVersion?: string;
}

/** In the order of their numbers in a plan file. */
export const FS_OP_KINDS = ["ensureFolder", "makeTree", "deleteFolder", "deleteFile", "removeAll"] as const;

const ANY_SHA256 = new Uint8Array(SHA256_BYTES);

/** Puts a plan together by hand, with the same checks as `decodePlan`. */
export function createPlan(init: PlanInit): Plan {
  checkArguments({ init });
  checkArguments({ patches: init.patches, targets: init.targets });
  return runSync(createPlanInSteps(init));
}

export function* createPlanInSteps(init: PlanInit, capacity = 0): CooperativeTask<Plan> {
  const { patches, fsOps = [], repository, versionFile, baseVersion } = init;
  const table = new RegionTable(capacity);
  const targets: Target[] = [];
  for (const { path, createdBy = 0, emptiedBy, regions } of init.targets) {
    const firstRow = table.count;
    for (const region of regions) {
      // Checked first, because a typed array would wrap a wrong number into a valid one.
      checkRegion(path, region, 0, patches);
      table.push(region);
      yield;
    }
    targets.push({ path, createdBy, emptiedBy, regions: new Timeline(table, firstRow, table.count - firstRow) });
  }
  const content = { patches: [...patches], targets, fsOps: [...fsOps], table };
  return yield* checkPlanInSteps({ ...content, repository, versionFile, baseVersion, imported: false, signed: false });
}

/** Returns the plan if every invariant holds. */
export function* checkPlanInSteps(plan: Plan): CooperativeTask<Plan> {
  const { patches, targets, fsOps, table } = plan;
  requireInteger("number of patches", patches.length, 0, LIMITS.patches);
  requireInteger("number of targets", targets.length, 0, LIMITS.targets);
  requireInteger("number of fsOps", fsOps.length, 0, LIMITS.fsOps);
  patches.forEach(checkPatch);
  inChainOrder(patches);
  for (const text of [plan.repository, plan.baseVersion, plan.basePatch]) {
    checkLabel("repository or base version", text);
  }
  if (plan.versionFile !== undefined) asPath("path", plan.versionFile);
  for (const { path } of plan.inherited ?? []) asPath("path", path);
  for (const path of plan.executables ?? []) asPath("path", path);
  yield* checkFsOpsInSteps(fsOps, patches.length);
  yield* checkTargetPathsInSteps(targets);
  for (const { path, createdBy, emptiedBy, regions } of targets) {
    requireInteger(`patch that created ${path}`, createdBy, 0, patches.length - 1);
    if (emptiedBy !== undefined) requireInteger(`patch that emptied ${path}`, emptiedBy, 0, patches.length - 1);
    yield* forEachBelow(regions.length, (index) => {
      const row = regions.firstRow + index;
      const region = table.withoutSha256(row);
      // In a table every digest has the right length, so it only matters that there is one.
      if (table.flags[row] & HAS_SHA256) region.sha256 = ANY_SHA256;
      checkRegion(path, region, index === 0 ? 0 : table.endOf(row - 1), patches, emptiedBy);
    });
  }
  return plan;
}

function checkLabel(context: string, text: unknown): void {
  if (text !== undefined && (typeof text !== "string" || !/^.{1,255}$/su.test(text))) {
    throw invalidField(context, "it is not text of 1 to 255 characters.");
  }
}

export function checkPatchName(name: string): void {
  checkLabel("patch name", name ?? "");
  asFileName("patch name", name);
}

function checkPatch({ name, length, repositoryId, writesTo, version, builds }: PatchInfo): void {
  checkPatchName(name);
  if (length !== undefined) requireInteger(`length of ${name}`, length, 0, LIMITS.patchBytes);
  requireInteger(`repository id of ${name}`, repositoryId ?? 0, 0, 2 ** 32 - 1);
  checkLabel(`repository of ${name}`, writesTo);
  checkLabel(`version of ${name}`, version);
  for (const digest of builds ? [builds.from, builds.to] : []) asSha256(`build of ${name}`, digest);
}

function* checkFsOpsInSteps(fsOps: readonly FsOp[], patchCount: number): CooperativeTask {
  let patch = 0;
  for (const op of fsOps) {
    if (!FS_OP_KINDS.includes(op.kind)) throw invalidField("fsOp", "its kind is not known.");
    requireInteger("patch number of an fsOp", op.patch, patch, patchCount - 1);
    patch = op.patch;
    if (op.kind === "removeAll") requireInteger("expansion", op.expansion, 0, 0xffff);
    else asPath("path", op.path);
    yield;
  }
}

function* checkTargetPathsInSteps(targets: readonly Target[]): CooperativeTask {
  const files = new Set<string>();
  for (const { path } of targets) {
    asPath("path", path);
    if (files.has(pathKey(path))) throw invalidField("targets", `${path} is there twice.`);
    files.add(pathKey(path));
    yield;
  }
  for (const key of files) {
    for (const folder of ancestorsOf(key)) {
      if (files.has(folder)) throw invalidField("targets", `${folder} is both a file and the folder of ${key}.`);
    }
    yield;
  }
}

function checkRegion(path: string, region: Region, from: number, patches: readonly PatchInfo[], firstPatch = 0): void {
  try {
    const { source, crc32, sha256 } = region;
    requireInteger("offset, which must follow the region before", region.offset, from, LIMITS.targetBytes);
    requireInteger("length", region.length, 1, LIMITS.targetBytes - region.offset);
    requireInteger("patch number", region.patch, firstPatch, patches.length - 1);
    if (!SOURCE_KINDS.includes(source.kind)) throw invalidField("source", "its kind is not known.");
    if (crc32 !== undefined) requireInteger("CRC32", crc32, 0, 2 ** 32 - 1);
    if (sha256) requireInteger("length of a SHA-256", sha256.length, SHA256_BYTES, SHA256_BYTES);
    const hasDigest = crc32 !== undefined || sha256 !== undefined;
    if (isBlank(region) && hasDigest) throw invalidField("digest", "zeros and empty blocks have none.");
    if (source.kind === "emptyBlock") {
      requireInteger("skip", source.skip, 0, EMPTY_BLOCK_HEAD_BYTES - 1);
      requireInteger("units", source.units, Math.ceil((source.skip + region.length) / UNIT), 2 ** 32);
    }
    const extent = sourceExtent(region);
    if (extent || hasDigest) requireInteger("length", region.length, 1, LIMITS.regionBytes);
    if (!extent) return;
    const patchLength = patches[region.patch].length ?? LIMITS.patchBytes;
    if ("skip" in source) requireInteger("skip", source.skip, 0, LIMITS.regionBytes - region.length);
    requireInteger("source length", extent.length, 1, Math.min(LIMITS.regionBytes, patchLength));
    requireInteger("source offset", extent.offset, 0, patchLength - extent.length);
  } catch (error) {
    throw addErrorContext(error, `Region at ${region.offset} of ${path}`);
  }
}
