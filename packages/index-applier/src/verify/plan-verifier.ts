import { checkArguments, type RunOptions, sumOf, systemCode, withRun } from "@zipatch/common";
import { type Plan, packPlanInSteps, type Target, VersionChain } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Install } from "../install/install.ts";
import { Workspace } from "../install/workspace.ts";
import { type SelectionChoices, type SelectionOptions, selectFiles } from "../selection.ts";
import { readVersion } from "../state/version-file.ts";
import type { Inspection } from "./check-content.ts";
import { bytesToCheck, inspectFiles } from "./inspect-files.ts";
import { type Damage, digestFindingsInSteps, digestOfInstall, type RepairManifest } from "./manifest.ts";
import { findStrays } from "./strays.ts";

export interface VerifyOptions extends RunOptions, ThreadOptions, SelectionOptions {
  /** Also lists the files that the plan does not know. */
  strays?: boolean;
}

/** Compares an install with a plan. It only reads, and so follows links wherever they lead. */
export class PlanVerifier {
  readonly #install: string | Install;

  constructor(install: string | Install) {
    checkArguments({ install });
    this.#install = install;
  }

  verify(plan: Plan, options: VerifyOptions = {}): Promise<RepairManifest> {
    return withRun({ plan, options }, (run) =>
      verifyInstall(plan, Workspace.forReading(this.#install, run), run.options),
    );
  }
}

export async function verifyInstall(
  plan: Plan,
  workspace: Workspace,
  choices: SelectionChoices & { strays?: boolean },
): Promise<RepairManifest> {
  const { run, install } = workspace;
  const selection = await selectFiles(plan, choices, run);
  const checks = plan.targets
    .map((target, targetIndex) => ({ target, targetIndex }))
    .filter(({ target }) => selection.includesTarget(target.path));
  const paths = plan.targets.map(({ path }) => path);
  const inspections = await inspectFiles(checks, workspace);
  const version = await readVersion(workspace, plan.versionFile).catch(() => undefined);
  const chain = new VersionChain(plan);
  const patchesInstalled = (version !== undefined && chain.countAt(version)) || plan.patches.length;
  const damaged: Damage[] = [];
  for (const [place, { target, targetIndex }] of checks.entries()) {
    await run.yieldIfDue();
    const damage = damageOf(targetIndex, target, inspections[place]);
    if (damage) damaged.push(isOutdated(damage, target, patchesInstalled) ? { ...damage, outdated: true } : damage);
  }
  const findings = await run.complete(digestFindingsInSteps(damaged));
  // Below a root, the globs may be meant for another repository.
  const matchesNothing = checks.length === 0 && selection.globs.length > 0 && choices.folderInRoot === undefined;
  return {
    ...(chain.endsBefore(version) && { newerVersion: version }),
    ...(damaged.length > 0 && damaged.every(({ outdated }) => outdated) && { isOnlyOutdated: true as const }),
    planCrc32: (await run.complete(packPlanInSteps(plan))).crc32,
    only: selection.globs,
    isClean: damaged.length === 0 && !matchesNothing,
    damaged,
    ...(choices.strays && { strays: await findStrays(paths, workspace, selection.includesTarget) }),
    filesChecked: checks.length,
    bytesChecked: sumOf(checks, bytesToCheck),
    marks: { install: digestOfInstall(install.identity, inspections), findings },
  };
}

/** Whether the patches from `firstPatch` on would mend all that is wrong with a file. */
function isOutdated(
  { reason, regions, gaps, actualSize = 0, expectedSize }: Damage,
  target: Target,
  firstPatch: number,
): boolean {
  const { table, firstRow } = target.regions;
  if (reason === "unreadable") return false;
  if (Math.max(target.createdBy, target.emptiedBy ?? 0) >= firstPatch) return true;
  const isTooLong = reason === "wrongSize" && actualSize > expectedSize;
  if (reason === "missing" || isTooLong || gaps.length > 0) return false;
  return regions.length > 0 && regions.every((index) => table.patch[firstRow + index] >= firstPatch);
}

/** `Array.from` takes a second for the largest plan. */
function everyIndexOf({ length }: Target["regions"]): number[] {
  const indexes = new Array<number>(length);
  for (let index = 0; index < length; index++) indexes[index] = index;
  return indexes;
}

function damageOf(targetIndex: number, target: Target, inspection: Inspection | undefined): Damage | undefined {
  const { path, emptiedBy, regions } = target;
  const facts = { targetIndex, expectedSize: regions.end };
  if (!inspection || inspection.failure !== undefined) {
    const all = { regions: everyIndexOf(regions), gaps: [] };
    if (!inspection) return { path, reason: "missing", ...facts, ...all };
    const { message, cause } = inspection.failure as Error;
    return {
      path,
      reason: "unreadable",
      message,
      ...(systemCode(cause) === "EBUSY" && { held: true }),
      ...facts,
      ...all,
    };
  }
  const { size, badRegions, badGaps } = inspection;
  const isWrongSize = emptiedBy === undefined ? size < regions.end : size !== regions.end;
  if (!isWrongSize && badRegions.size === 0 && badGaps.length === 0) return undefined;
  const parts = { regions: [...badRegions].sort((a, b) => a - b), gaps: badGaps.sort((a, b) => a.offset - b.offset) };
  return { path, reason: isWrongSize ? "wrongSize" : "badRegions", ...facts, actualSize: size, ...parts };
}
