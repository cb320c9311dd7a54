// Builds a plan in two passes. The first reads each patch once and notes what it writes, without keeping any bytes. The
// second works out which writes survive, and reads only those again to compute their digests.

import { invalidField, type Run } from "@zipatch/common";
import {
  checkPatchName,
  checkPlanInSteps,
  isRetailRepository,
  makesFolder,
  NOTHING_INSTALLED,
  type PatchBuilds,
  type PatchInfo,
  type Plan,
  parseRetailName,
  refuseMixedUp,
  resolveRepository,
  VersionChain,
  versionByNames,
  versionKey,
  versionOfPatch,
} from "@zipatch/format/internal";
import type { HttpRun } from "@zipatch/patch-source/internal";
import { type PatchSource, SplitSource } from "@zipatch/patch-source/internal";
import { findWrongBuild } from "./build-sequence.ts";
import { compileChainInSteps } from "./compile-chain.ts";
import { digestRegions } from "./digest-regions.ts";
import { describeInput, type OpenedPatch, openPatch, type PatchInput } from "./patch-input.ts";
import { inOrderAfter, PatchRegistry } from "./patch-registry.ts";
import type { PlanBuilderOptions } from "./plan-builder.ts";
import { type ScannedPatch, scanPatches } from "./scan-patch.ts";
import { refuseWrittenVersionFile } from "./version-file.ts";
import { warnOfNamesForWindows } from "./windows-names.ts";

export interface BuildSettings extends PlanBuilderOptions {
  /** The patch that gives the base version. */
  basePatch?: string;
  /** The caller judges for itself whether the chain begins in the middle, and whether its builds fit. */
  isJudgedByCaller?: boolean;
}

/** What a patch list says of a patch. */
interface Listed {
  name: string;
  version?: string;
  repository?: string;
}

/** One plan in the making. Its steps may belong to one run, or each to a run of its own. */
export class Build {
  readonly #options: BuildSettings;
  /** In the order given. A patch is only a name until it has been read. */
  readonly #added = new Set<Listed | (Listed & ScannedPatch)>();
  readonly #registry: PatchRegistry;

  constructor(options: BuildSettings) {
    if (options.extend?.imported) {
      throw invalidField(
        "extend",
        "an XIVLauncher index records no deletes or lengths. Build a plan from the patches.",
      );
    }
    // A mistake in the options is reported before any patch is read.
    resolveRepository([], options, options.extend);
    this.#options = options;

    this.#registry = new PatchRegistry(options.extend?.patches ?? []);
  }

  async addPatches(inputs: readonly PatchInput[], run: HttpRun): Promise<void> {
    const slots = inputs
      .map(describeInput)
      .map(({ name, version, repository }): Listed => ({ name, version, repository }));
    for (const { name } of slots) checkPatchName(name);
    this.#registry.enter(slots);
    for (const slot of slots) this.#added.add(slot);
    try {
      const patches: OpenedPatch[] = [];
      for (const input of inputs) patches.push(await openPatch(input, run));
      await scanPatches(patches, this.#options.sha256 ?? false, run, (scanned, index) => {
        this.#registry.checkRepository(Object.assign(slots[index], scanned));
      });
    } catch (error) {
      this.#registry.withdraw(slots);
      for (const slot of slots) this.#added.delete(slot);
      throw error;
    }
  }

  async finish(run: Run): Promise<Plan> {
    const options = this.#options;
    const { extend: old, sha256 = false } = options;
    run.throwIfStopped();
    const added = inOrderAfter(old?.patches ?? [], [...this.#added]).map((patch) => {
      if ("steps" in patch) return patch;
      throw invalidField(patch.name, "it is still being read. Await addPatch before finish.");
    });
    refuseMixedUp(added);
    const base = baseOf(options, [...(old?.patches ?? []), ...added]);
    const inherited = { ...old, repository: old?.repository ?? listedRepository(added) };
    const { undigested, log, ...content } = await run.complete(compileChainInSteps(old, added, sha256));
    const patches = describePatches([...(old?.patches ?? []), ...added]);
    const wrongBuild = options.isJudgedByCaller ? undefined : findWrongBuild(patches, old?.patches.length ?? 0);
    if (wrongBuild)
      throw invalidField("patches", `${wrongBuild} Give every patch, in the order in which they were made.`);
    const executables = added.findLast(({ builds }) => builds?.executables)?.builds?.executables ?? old?.executables;
    const plan: Plan = {
      patches,
      ...content,
      ...resolveRepository(patches, options, inherited),
      ...base,
      ...(executables && { executables }),
      imported: false,
      signed: false,
    };
    const oldSources = (old?.patches ?? []).map(({ name }) => options.source ?? missingSource(name));
    const source = new SplitSource([...oldSources, ...added.map((patch) => patch.source)], oldSources.length);
    await digestRegions(plan, log, undigested, source, sha256, run);
    await refuseWrittenVersionFile(plan, oldSources.length, source, run);
    for (const patch of added) await patch.checkUnchanged?.();
    run.throwIfStopped();
    if (
      !options.isJudgedByCaller &&
      (options.baseVersion ?? old?.baseVersion) === undefined &&
      seemsToBeginMidChain(plan)
    ) {
      run.warn(`The chain seems to begin in the middle, at ${patches[0].name}. If so, give --base VERSION.`);
    }
    const made = [...plan.targets, ...plan.fsOps.filter(makesFolder)];
    warnOfNamesForWindows(
      made.map(({ path }) => path),
      run,
    );
    return run.complete(checkPlanInSteps(plan));
  }
}

const missingSource = (name: string): PatchSource => ({
  read: () => Promise.reject(invalidField("source", `parts of ${name} must be read again. Give --source.`)),
});

const listedRepository = (patches: readonly Listed[]): string | undefined =>
  patches.map(({ repository }) => repository).find(isRetailRepository);

/**
 * A list's version is kept only if it differs from what the names give, so that a list and a folder give the same plan.
 */
function describePatches(patches: readonly PatchInfo[]): PatchInfo[] {
  return patches.map(({ name, length, repositoryId, writesTo, version, builds }, index) => {
    const isNews = version !== undefined && version !== versionByNames(name, patches[index + 1]?.name);
    return {
      name,
      length,
      repositoryId,
      writesTo,
      ...(isNews && { version }),
      ...(builds && { builds: digestsOf(builds) }),
    };
  });
}

function baseOf(options: BuildSettings, patches: readonly PatchInfo[]): Pick<Plan, "baseVersion" | "basePatch"> {
  const { baseVersion, basePatch } = options.baseVersion === undefined ? (options.extend ?? {}) : options;
  if (baseVersion === undefined || baseVersion === NOTHING_INSTALLED) return { baseVersion: undefined };
  const [first] = patches;
  if (first && parseRetailName(first.name) && new VersionChain({ patches: [first] }).countUpTo(baseVersion) > 0) {
    throw invalidField("base version", `${baseVersion} is not before the first patch, ${first.name}.`);
  }
  const addsSpelling = basePatch !== undefined && versionKey(versionOfPatch(basePatch)) !== versionKey(baseVersion);
  return { baseVersion, basePatch: addsSpelling ? basePatch : undefined };
}

function seemsToBeginMidChain({ patches, targets, repository, versionFile }: Plan): boolean {
  const first = patches.length > 0 ? parseRetailName(patches[0].name) : undefined;
  if (first?.isHistory) return first.part > "a";
  const changesOthersFiles = targets.some((target) => target.emptiedBy === undefined);
  // Only boot has no history patch.
  if (first) return changesOthersFiles || (repository !== undefined && repository !== "boot");
  return changesOthersFiles && versionFile !== undefined;
}

/** The list of programs is kept once for the whole plan, and not with each patch. */
const digestsOf = ({ from, to, replaces }: PatchBuilds): PatchBuilds => ({ from, to, ...(replaces && { replaces }) });
