import { type CooperativeTask, invalidField, LIMITS, requireInteger } from "@zipatch/common";
import type { NativeZlib } from "../codec/codec.ts";
import { asFields, type Fields } from "../fields.ts";
import { decodeNumbers, decodePaths, encodeNumbers, encodePaths } from "./columns.ts";
import { checkPlanInSteps, FS_OP_KINDS } from "./create-plan.ts";
import { pack, unpack } from "./message-pack.ts";
import { type FsOp, type InheritedFile, type PatchInfo, type Plan, type Target, Timeline } from "./plan.ts";
import { decodeRegionsInSteps, encodeRegionsInSteps } from "./region-codec.ts";

export function* encodeContentInSteps(plan: Plan): CooperativeTask<Uint8Array> {
  const { patches, targets, fsOps } = plan;
  return pack({
    patches: patches.map(encodePatchInfo),
    repository: plan.repository,
    versionFile: plan.versionFile,
    baseVersion: plan.baseVersion,
    imported: plan.imported,
    fsOps: {
      count: fsOps.length,
      kind: encodeNumbers(fsOps.map((op) => FS_OP_KINDS.indexOf(op.kind))),
      patch: encodeNumbers(fsOps.map((op) => op.patch)),
      path: encodePaths(fsOps.map((op) => (op.kind === "removeAll" ? "" : op.path))),
      expansion: encodeNumbers(fsOps.map((op) => (op.kind === "removeAll" ? op.expansion : 0))),
    },
    targets: {
      count: targets.length,
      path: encodePaths(targets.map((target) => target.path)),
      createdBy: encodeNumbers(targets.map((target) => target.createdBy)),
      emptiedBy: encodeNumbers(targets.map((target) => (target.emptiedBy ?? -1) + 1)),
      regions: encodeNumbers(targets.map((target) => target.regions.length)),
    },
    regions: yield* encodeRegionsInSteps(plan.table, targets),
    // Optional keys are left out when they are not needed, so that such a plan has the same bytes as in earlier
    // releases.
    ...(plan.basePatch !== undefined && { basePatch: plan.basePatch }),
    ...(plan.inherited && { inherited: encodeInherited(plan.inherited) }),
    ...(plan.executables && { executables: { count: plan.executables.length, path: encodePaths(plan.executables) } }),
  });
}

function encodePatchInfo({ name, length, repositoryId = 0, writesTo, version, builds }: PatchInfo): object {
  return { name, length, repositoryId, writesTo, ...(version !== undefined && { version }), ...(builds && { builds }) };
}

function encodeInherited(files: readonly InheritedFile[]): object {
  return {
    count: files.length,
    path: encodePaths(files.map(({ path }) => path)),
    size: encodeNumbers(files.map(({ size }) => size)),
    ...(files.some(({ crc32 }) => crc32 !== undefined) && {
      crc32: encodeNumbers(files.map(({ crc32 = -1 }) => crc32 + 1)),
    }),
  };
}

function decodeInherited(columns: Fields): InheritedFile[] {
  const { count } = columns;
  requireInteger("number of inherited files", count, 0, LIMITS.targets);
  const sizes = decodeNumbers("size", columns.size, count);
  const crcs = columns.crc32 ? decodeNumbers("crc32", columns.crc32, count) : [];
  return decodePaths(columns.path, count).map((path, index) => ({
    path,
    size: sizes[index],
    ...(crcs[index] > 0 && { crc32: crcs[index] - 1 }),
  }));
}

function decodeExecutables({ count, path }: Fields): string[] {
  requireInteger("number of executables", count, 0, LIMITS.targets);
  return decodePaths(path, count);
}

/** The types of the values that are cast here are among the things that `checkPlanInSteps` checks. */
export function* decodeContentInSteps(bytes: Uint8Array, signed: boolean, zlib?: NativeZlib): CooperativeTask<Plan> {
  const content = asFields("plan content", unpack(bytes));
  yield;
  if (!Array.isArray(content.patches)) throw invalidField("patches", "it is no array.");
  if (typeof content.imported !== "boolean") throw invalidField("imported", "it is neither true nor false.");
  return yield* checkPlanInSteps({
    patches: content.patches.map((patch) => decodePatch(asFields("patch", patch))),
    fsOps: decodeFsOps(asFields("fsOps", content.fsOps)),
    ...(yield* decodeTargetsInSteps(asFields("targets", content.targets), asFields("regions", content.regions), zlib)),
    repository: (content.repository ?? undefined) as string | undefined,
    versionFile: (content.versionFile ?? undefined) as string | undefined,
    baseVersion: (content.baseVersion ?? undefined) as string | undefined,
    basePatch: (content.basePatch ?? undefined) as string | undefined,
    inherited: content.inherited ? decodeInherited(asFields("inherited", content.inherited)) : undefined,
    ...(content.executables ? { executables: decodeExecutables(asFields("executables", content.executables)) } : {}),
    imported: content.imported,
    signed,
  });
}

function decodeBuilds({ from, to, replaces }: Fields): object {
  return { from, to, ...(typeof replaces === "string" && { replaces }) };
}

function decodePatch({ name, length, repositoryId, writesTo, version, builds }: Fields): PatchInfo {
  return {
    name,
    length: length ?? undefined,
    repositoryId: repositoryId ?? 0,
    writesTo: writesTo ?? undefined,
    ...(version !== undefined && version !== null && { version }),
    ...(builds !== undefined && builds !== null && { builds: decodeBuilds(asFields("builds", builds)) }),
  } as PatchInfo;
}

function decodeFsOps(columns: Fields): FsOp[] {
  const { count } = columns;
  requireInteger("number of fsOps", count, 0, LIMITS.fsOps);
  const numbers = (name: string): number[] => decodeNumbers(name, columns[name], count);
  const kinds = numbers("kind");
  const patches = numbers("patch");
  const expansions = numbers("expansion");
  return decodePaths(columns.path, count).map((path, index) => {
    const kind = FS_OP_KINDS[kinds[index]];
    const patch = patches[index];
    return kind === "removeAll" ? { kind, expansion: expansions[index], patch } : { kind, path, patch };
  });
}

function* decodeTargetsInSteps(
  columns: Fields,
  regionColumns: Fields,
  zlib?: NativeZlib,
): CooperativeTask<Pick<Plan, "targets" | "table">> {
  const { count } = columns;
  requireInteger("number of targets", count, 0, LIMITS.targets);
  const numbers = (name: string): number[] => decodeNumbers(name, columns[name], count);
  const createdBy = numbers("createdBy");
  const emptiedBy = numbers("emptiedBy");
  const regionCounts = numbers("regions");
  const table = yield* decodeRegionsInSteps(regionColumns, regionCounts, zlib);
  let firstRow = 0;
  const targets = decodePaths(columns.path, count).map((path, index): Target => {
    const regions = new Timeline(table, firstRow, regionCounts[index]);
    firstRow += regions.length;
    return {
      path,
      createdBy: createdBy[index],
      emptiedBy: emptiedBy[index] ? emptiedBy[index] - 1 : undefined,
      regions,
    };
  });
  return { targets, table };
}
