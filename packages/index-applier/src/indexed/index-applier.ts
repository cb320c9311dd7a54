import { type Plan, patchBytesFrom, type RunOptions, sourceBytesByPatch, sumOf } from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import { type Checkpoint, checkSchemaVersion, type IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { type CheckpointSink, syncIntervalOf } from "../checkpoints/sink.ts";
import {
  loadStoredCheckpoint,
  type ResumeOptions,
  storingSink,
  warnOfRestart,
} from "../checkpoints/stored-checkpoint.ts";
import type { Install, InstallOptions } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { checkpointFileOf } from "../install/state-files.ts";
import { Workspace } from "../install/workspace.ts";
import { type SelectionOptions, selectFiles } from "../selection.ts";
import { checkManifest, type RepairManifest } from "../verify/manifest.ts";
import { PlanVerifier } from "../verify/plan-verifier.ts";
import { carryOut, type Outcome, type Run, versionAfter } from "./carry-out.ts";
import { checkSpace, rehearse } from "./rehearsal.ts";
import { isOfPlan, workAfter } from "./resume-work.ts";
import { findStartingPoint, firstPatchAfter, isBeforeBase } from "./starting-point.ts";
import { bytesOfWork, workToRepair, workToUpdate } from "./work.ts";

interface CommonOptions extends RunOptions, ThreadOptions, InstallOptions, SelectionOptions {}

export interface ApplyOptions extends CommonOptions, ResumeOptions {
  /** The install's version, or `none`, in place of what its version file says. */
  from?: string;
  sink?: CheckpointSink<IndexedCheckpoint>;
}

export interface RepairOptions extends CommonOptions {
  /** The damage to mend, and with it the files that the run is limited to. By default the install is verified first. */
  manifest?: RepairManifest;
}

export interface ApplyResult extends Outcome {
  /** The version that the run started from, or `none`. A repair has none. */
  from: string | undefined;
  resumed: boolean;
  /** The length of the patches that the run stands in for. An imported index does not record it. */
  patchBytes: number | undefined;
  /** `patchBytes` less `bytesFetched`. */
  bytesSaved: number | undefined;
}

export interface Preview {
  from: string | undefined;
  /** What the version file would say. */
  version: string | undefined;
  /** Files and folders that the install has now. */
  deletes: string[];
  writes: { path: string; bytes: number }[];
  fetches: { patch: string; bytes: number }[];
  bytesToWrite: number;
  bytesToFetch: number;
}

/** Carries out plans on one install: a folder, or any `Install`. */
export class IndexApplier {
  readonly #source: PatchSource;
  readonly #install: string | Install;

  constructor(source: PatchSource, install: string | Install) {
    this.#source = source;
    this.#install = install;
  }

  /** Brings the install from its version to the plan's last. With an imported index, this is `repair`. */
  execute(plan: Plan, options: ApplyOptions = {}): Promise<ApplyResult> {
    return this.#update(plan, undefined, options);
  }

  /** Goes on from a checkpoint, with its `from` and `only`. One that does not fit gives a warning and a restart. */
  async resume(plan: Plan, checkpoint: Checkpoint, options: ApplyOptions = {}): Promise<ApplyResult> {
    checkSchemaVersion(checkpoint);
    const scope =
      isOfPlan(checkpoint, plan) && firstPatchAfter(plan, checkpoint.from) !== undefined ? checkpoint : undefined;
    return this.#update(plan, checkpoint, {
      ...options,
      from: options.from ?? scope?.from,
      only: options.only ?? scope?.only,
    });
  }

  /** Fetches and writes only what is damaged. It trusts no version file and deletes nothing. */
  async repair(plan: Plan, options: RepairOptions = {}): Promise<ApplyResult> {
    const workspace = await Workspace.lock(openInstall(this.#install, options.followLinks), options);
    return workspace.closeAfter(async () => {
      const run = await this.#chooseRepair(plan, workspace, options);
      const outcome = await carryOut(run, { workspace, source: this.#source }, options);
      // Writing a file again mends a bad sector, but not its permissions.
      for (const { target, empties } of run.work.files) if (empties) await workspace.readSmall(target.path);
      return resultOf(run, outcome);
    });
  }

  /** Says what `execute` would do, or with a manifest `repair`. It changes nothing and fetches nothing. */
  async dryRun(plan: Plan, options: ApplyOptions & RepairOptions = {}): Promise<Preview> {
    const install = openInstall(this.#install, options.followLinks);
    const run = await (plan.imported || options.manifest
      ? this.#chooseRepair(plan, new Workspace(install), options)
      : chooseUpdate(plan, undefined, new Workspace(install), options));
    const rehearsal = await rehearse(plan, run.work, run.selection, install, options);
    await checkSpace(rehearsal, install).catch((error: Error) => options.onWarning?.(error.message));
    const fetched = sourceBytesByPatch(plan, Uint32Array.from(run.work.files.flatMap(({ rows }) => rows)));
    return {
      from: run.start?.from,
      version: versionAfter(run),
      deletes: rehearsal.deleted.map(({ path }) => path),
      writes: run.work.files.map((file) => ({ path: file.target.path, bytes: bytesOfWork(plan, [file]) })),
      fetches: plan.patches
        .map(({ name }, patch) => ({ patch: name, bytes: fetched[patch] }))
        .filter(({ bytes }) => bytes > 0),
      bytesToWrite: bytesOfWork(plan, run.work.files),
      bytesToFetch: sumOf(fetched, (bytes) => bytes),
    };
  }

  async #update(plan: Plan, checkpoint: Checkpoint | undefined, options: ApplyOptions): Promise<ApplyResult> {
    const { sink } = options;
    if (sink) syncIntervalOf(sink);
    if (plan.imported) return this.repair(plan, options);
    const workspace = await Workspace.lock(openInstall(this.#install, options.followLinks), options);
    return workspace.closeAfter(async () => {
      const run = await chooseUpdate(plan, checkpoint, workspace, options);
      const stored = storingSink(workspace, checkpointFileOf(plan.versionFile), options);
      return resultOf(run, await carryOut(run, { workspace, source: this.#source, sink, stored }, options));
    });
  }

  async #chooseRepair(plan: Plan, workspace: Workspace, options: RepairOptions): Promise<Run> {
    const manifest = options.manifest ?? (await new PlanVerifier(this.#install).verify(plan, options));
    checkManifest(manifest, plan);
    const isPartial = await isBeforeBase(plan, workspace);
    if (isPartial)
      options.onWarning?.(
        `The plan begins after ${plan.baseVersion}, which the install has not reached. Its version is left as it is.`,
      );
    return {
      plan,
      selection: await selectFiles(plan, { only: manifest.only }),
      work: workToRepair(plan, manifest),
      isPartial,
    };
  }
}

async function chooseUpdate(
  plan: Plan,
  given: Checkpoint | undefined,
  workspace: Workspace,
  options: ApplyOptions,
): Promise<Run> {
  const [start, selection] = [await findStartingPoint(plan, workspace, options), await selectFiles(plan, options)];
  const run = { plan, selection, start, work: workToUpdate(plan, start.firstPatch, selection) };
  const checkpoint = given ?? (await loadStoredCheckpoint(workspace, checkpointFileOf(plan.versionFile), options));
  if (!checkpoint) return run;
  const verdict = await workAfter(checkpoint, plan, run.work, { from: start.from, only: selection.globs }, workspace);
  if ("left" in verdict) return { ...run, work: verdict.left, resumedFrom: verdict.checkpoint };
  warnOfRestart(options, verdict.objection);
  return run;
}

function resultOf({ plan, start, resumedFrom }: Run, outcome: Outcome): ApplyResult {
  const patchBytes = patchBytesFrom(plan, start?.firstPatch ?? 0);
  const bytesSaved = patchBytes === undefined ? undefined : Math.max(0, patchBytes - outcome.bytesFetched);
  return { from: start?.from, resumed: resumedFrom !== undefined, ...outcome, patchBytes, bytesSaved };
}
