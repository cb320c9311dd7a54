import { checkArguments, invalidField, type RunOptions, throwIfCancelled, withPauses } from "@zipatch/common";
import {
  checkingPlan,
  checkPatchName,
  isRetailRepository,
  makesFolder,
  NOTHING_INSTALLED,
  type PatchInfo,
  type Plan,
  parseRetailName,
  type RepositoryOptions,
  refuseMixedUp,
  resolveRepository,
  VersionChain,
  versionByNames,
  versionKey,
  versionOfPatch,
} from "@zipatch/format/internal";
import { type HttpOptions, httpOfRun, type PatchSource } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { findWrongBuild } from "./build-sequence.ts";
import { ChainSource } from "./chain-source.ts";
import { compilingChain } from "./compile-chain.ts";
import { digestRegions } from "./digest-regions.ts";
import { describeInput, type OpenedPatch, openPatch, type PatchInput } from "./patch-input.ts";
import { inOrderAfter, PatchRoll } from "./patch-roll.ts";
import { type ScannedPatch, scanPatches } from "./scan-patch.ts";
import { warnOfNamesForWindows } from "./windows-names.ts";

export interface PlanBuilderOptions extends RunOptions, ThreadOptions, RepositoryOptions {
  /** A plan to add the patches to. The result is what a build of the whole chain gives. */
  extend?: Plan;
  /** The patches of `extend`. Only the regions that the new patches cut into are read. */
  source?: PatchSource;
  /** The version that installs have before the first patch, for a plan that begins in mid-chain. */
  baseVersion?: string;
  /** @internal The patch that gives that version. */
  basePatch?: string;
  /** @internal The caller judges for itself whether the chain begins in the middle, and whether its builds fit. */
  isJudgedByCaller?: boolean;
  /** Records a SHA-256 for each region, as `signPlan` requires. */
  sha256?: boolean;
  /** For patches that are given as URLs. */
  http?: HttpOptions;
}

/** What a patch list says of a patch. */
interface Listed {
  name: string;
  version?: string;
  repository?: string;
}

/** Compiles a chain of patches into a plan. */
export class PlanBuilder {
  readonly #options: PlanBuilderOptions;
  readonly #http: HttpOptions;
  /** In the order given. A patch is only a name until it has been read. */
  readonly #added = new Set<Listed | (Listed & ScannedPatch)>();
  readonly #roll: PatchRoll;

  constructor(options: PlanBuilderOptions = {}) {
    checkArguments({ options });
    if (options.extend?.imported) {
      throw invalidField(
        "extend",
        "an XIVLauncher index records no deletes or lengths. Build a plan from the patches.",
      );
    }
    // A mistake in the options is reported before any patch is read.
    resolveRepository([], options, options.extend);
    this.#options = options;
    this.#http = httpOfRun(options);
    this.#roll = new PatchRoll(options.extend?.patches ?? []);
  }

  /** Reads and checks one patch. Patches with retail names may come in any order. A failure leaves it out. */
  addPatch(input: PatchInput): Promise<void> {
    return this.addPatches([input]);
  }

  /** Like `addPatch` for each, but files are read side by side. A failure leaves them all out. */
  async addPatches(inputs: readonly PatchInput[]): Promise<void> {
    checkArguments({ inputs });
    const slots = inputs
      .map(describeInput)
      .map(({ name, version, repository }): Listed => ({ name, version, repository }));
    for (const { name } of slots) checkPatchName(name);
    this.#roll.enter(slots);
    for (const slot of slots) this.#added.add(slot);
    try {
      const patches: OpenedPatch[] = [];
      for (const input of inputs) patches.push(await openPatch(input, this.#http, this.#options.signal));
      await scanPatches(patches, this.#options, (scanned, index) => {
        this.#roll.checkRepository(Object.assign(slots[index], scanned));
      });
    } catch (error) {
      this.#roll.withdraw(slots);
      for (const slot of slots) this.#added.delete(slot);
      throw error;
    }
  }

  /** Works out what survives, and gives each region its digests. */
  async finish(): Promise<Plan> {
    const options = this.#options;
    const { extend: old, sha256 = false } = options;
    throwIfCancelled(options.signal);
    const added = inOrderAfter(old?.patches ?? [], [...this.#added]).map((patch) => {
      if ("steps" in patch) return patch;
      throw invalidField(patch.name, "it is still being read. Await addPatch before finish.");
    });
    refuseMixedUp(added);
    const base = baseOf(options, [...(old?.patches ?? []), ...added]);
    const inherited = { ...old, repository: old?.repository ?? listedRepository(added) };
    const { undigested, log, ...content } = await withPauses(compilingChain(old, added, sha256), options.signal);
    const patches = describePatches([...(old?.patches ?? []), ...added]);
    const wrongBuild = options.isJudgedByCaller ? undefined : findWrongBuild(patches, old?.patches.length ?? 0);
    if (wrongBuild)
      throw invalidField("patches", `${wrongBuild} Give every patch, in the order in which they were made.`);
    const plan: Plan = {
      patches,
      ...content,
      ...resolveRepository(patches, options, inherited),
      ...base,
      imported: false,
      signed: false,
    };
    const source = new ChainSource(
      old?.patches ?? [],
      options.source,
      added.map((patch) => patch.source),
    );
    await digestRegions(plan, log, undigested, source, options);
    for (const patch of added) await patch.checkUnchanged?.();
    throwIfCancelled(options.signal);
    if (
      !options.isJudgedByCaller &&
      (options.baseVersion ?? old?.baseVersion) === undefined &&
      seemsToBeginMidChain(plan)
    ) {
      options.onWarning?.(`The chain seems to begin in the middle, at ${patches[0].name}. If so, give --base VERSION.`);
    }
    const made = [...plan.targets, ...plan.fsOps.filter(makesFolder)];
    warnOfNamesForWindows(
      made.map(({ path }) => path),
      options,
    );
    return withPauses(checkingPlan(plan), options.signal);
  }
}

const listedRepository = (patches: readonly Listed[]): string | undefined =>
  patches.map(({ repository }) => repository).find(isRetailRepository);

/** A listed version is kept only where the names give another, so that a list and a folder give the same plan. */
function describePatches(patches: readonly PatchInfo[]): PatchInfo[] {
  return patches.map(({ name, length, repositoryId, writesTo, version, builds }, index) => {
    const isNews = version !== undefined && version !== versionByNames(name, patches[index + 1]?.name);
    return { name, length, repositoryId, writesTo, ...(isNews && { version }), ...(builds && { builds }) };
  });
}

function baseOf(options: PlanBuilderOptions, patches: readonly PatchInfo[]): Pick<Plan, "baseVersion" | "basePatch"> {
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
