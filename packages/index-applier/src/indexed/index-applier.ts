import { checkArguments, type Run, type RunOptions, withRun } from "@zipatch/common";
import { type Plan, packPlanInSteps, patchBytesFrom, VersionChain } from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import { type Checkpoint, checkSchemaVersion, type IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { type CheckpointSink, syncIntervalOf } from "../checkpoints/sink.ts";
import type { ResumeOptions } from "../checkpoints/stored-checkpoints.ts";
import { withStoreIfResuming } from "../downloads/download-store.ts";
import { throughStore } from "../downloads/plan-downloads.ts";
import type { Install, InstallOptions, InstallRun } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import type { SelectionOptions } from "../selection.ts";
import { countAtStart } from "../state/start-label.ts";
import type { RepairManifest } from "../verify/manifest.ts";
import { chooseRepair, type RepairChoices } from "./choose-repair.ts";
import { chooseUpdate, type UpdateChoices } from "./choose-update.ts";
import type { Operation } from "./operation.ts";
import { type Preview, type PreviewOptions, previewOf } from "./preview.ts";
import { isOfPlan } from "./resume-work.ts";
import { type OperationOptions, type Outcome, runOperation } from "./run-operation.ts";
import { salvage } from "./salvage.ts";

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
  /** Whether the update could not go by the install's version, and so compared its files with the plan. */
  scanned?: boolean;
  /** The length of the patches that the run stands in for. An imported index does not record it. */
  patchBytes: number | undefined;
  /** `patchBytes` less `bytesFetched`. */
  bytesSaved: number | undefined;
}

/** An index knows only its last version. So an update from one is a repair, except that it refuses a newer install. */
const asUpdate = (options: UpdateChoices): RepairChoices => ({ ...options, refusesNewer: options.from === undefined });

/** Carries out plans on one install: a folder, or any `Install`. */
export class IndexApplier {
  readonly #source: PatchSource;
  readonly #install: string | Install;

  constructor(source: PatchSource, install: string | Install) {
    checkArguments({ source, install });
    this.#source = source;
    this.#install = install;
  }

  /** Brings the install from its version to the plan's last. With an imported index, this is `repair`. */
  execute(plan: Plan, options: ApplyOptions = {}): Promise<ApplyResult> {
    return this.#withSource(plan, options, (source, run) =>
      updateInstall(plan, source, this.#install, run.options, run),
    );
  }

  /** Goes on from a checkpoint, with its `from` and `only`. One that does not fit gives a warning and a restart. */
  resume(plan: Plan, checkpoint: Checkpoint, options: ApplyOptions = {}): Promise<ApplyResult> {
    return withRun({ plan, checkpoint, options }, async (run) => {
      checkSchemaVersion(checkpoint);
      await run.complete(packPlanInSteps(plan));
      const fits = isOfPlan(checkpoint, plan) && countAtStart(new VersionChain(plan), checkpoint.from) !== undefined;
      const scope = fits ? { from: checkpoint.from, only: checkpoint.only } : {};
      return updateInstall(plan, this.#source, this.#install, { ...scope, ...run.options, resumeAt: checkpoint }, run);
    });
  }

  /** Fetches and writes only what is damaged. It trusts no version file and deletes nothing. */
  repair(plan: Plan, options: RepairOptions = {}): Promise<ApplyResult> {
    return this.#withSource(plan, options, (source, run) =>
      repairInstall(plan, source, this.#install, run.options, run),
    );
  }

  /** Says what `execute` would do, or with a manifest `repair`. It changes nothing, and unless told it fetches nothing. */
  dryRun(plan: Plan, options: ApplyOptions & RepairOptions & PreviewOptions = {}): Promise<Preview> {
    return withRun({ plan, options }, async (run) => {
      const workspace = new Workspace(openInstall(this.#install, run), run);
      return previewOf(
        await chooseWork(plan, workspace, run.options),
        workspace,
        run.options.checkSource ? this.#source : undefined,
      );
    });
  }

  #withSource<Options extends CommonOptions>(
    plan: Plan,
    options: Options,
    work: (source: PatchSource, run: Run<Options>) => Promise<ApplyResult>,
  ): Promise<ApplyResult> {
    return withRun({ plan, options }, (run) => {
      const repository = plan.repository ?? "";
      return withStoreIfResuming(this.#install, repository, run, async (store) =>
        work(await throughStore(plan, this.#source, store, repository), run),
      );
    });
  }
}

/** What an update would do, or with a manifest a repair. */
export function chooseWork(
  plan: Plan,
  workspace: Workspace,
  choices: UpdateChoices & RepairChoices,
): Promise<Operation> {
  if (choices.manifest) return chooseRepair(plan, workspace, choices);
  return plan.imported ? chooseRepair(plan, workspace, asUpdate(choices)) : chooseUpdate(plan, workspace, choices);
}

export function updateInstall(
  plan: Plan,
  source: PatchSource,
  install: string | Install,
  choices: UpdateChoices & OperationOptions,
  run: InstallRun,
): Promise<ApplyResult> {
  if (choices.sink) syncIntervalOf(choices.sink);
  if (plan.imported) return repairInstall(plan, source, install, asUpdate(choices), run);
  return Workspace.whileLocked(install, run, async (workspace) => {
    // A checkpoint names its plan by a CRC32, which takes long for a plan that has never been encoded.
    if (choices.sink || choices.autoResume) await run.complete(packPlanInSteps(plan));
    const operation = await chooseUpdate(plan, workspace, choices);
    return resultOf(operation, await runOperation(operation, workspace, source, choices));
  });
}

export function repairInstall(
  plan: Plan,
  source: PatchSource,
  install: string | Install,
  choices: RepairChoices,
  run: InstallRun,
): Promise<ApplyResult> {
  return Workspace.whileLocked(install, run, async (workspace) => {
    const operation = await chooseRepair(plan, workspace, choices);
    const outcome = await runOperation(operation, workspace, source, {}).catch(async (error) => {
      throw await salvage(error, operation, workspace, source);
    });
    // A file that could not be read has been written again. Reading it now reports the error if the cause was its
    // permissions.
    for (const { target, empties } of operation.work.files) {
      if (empties) await workspace.readSmall(target.path, 2 ** 20);
    }
    return resultOf(operation, outcome);
  });
}

function resultOf({ plan, start }: Operation, outcome: Outcome): ApplyResult {
  const patchBytes = patchBytesFrom(plan, start?.goodPatchCount ?? 0);
  const bytesSaved = patchBytes === undefined ? undefined : Math.max(0, patchBytes - outcome.bytesFetched);
  const beginning = { from: start?.from, resumed: start?.resumedFrom !== undefined, scanned: start?.isScan };
  return { ...beginning, ...outcome, patchBytes, bytesSaved };
}
