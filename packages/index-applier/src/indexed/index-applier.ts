import { checkArguments, type RunOptions } from "@zipatch/common";
import { type Plan, patchBytesFrom, VersionChain } from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import { type Checkpoint, checkSchemaVersion, type IndexedCheckpoint } from "../checkpoints/checkpoint.ts";
import { type CheckpointSink, syncIntervalOf } from "../checkpoints/sink.ts";
import type { ResumeOptions } from "../checkpoints/stored-checkpoints.ts";
import type { Install, InstallOptions } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import type { SelectionOptions } from "../selection.ts";
import { countAtStart } from "../state/start-label.ts";
import type { RepairManifest } from "../verify/manifest.ts";
import { PlanVerifier } from "../verify/plan-verifier.ts";
import type { Assignment, ChannelFacts } from "./assignment.ts";
import { carryOut, type Outcome } from "./carry-out.ts";
import { chooseRepair, type RepairChoices } from "./choose-repair.ts";
import { chooseUpdate } from "./choose-update.ts";
import { type Preview, previewOf } from "./preview.ts";
import { isOfPlan } from "./resume-work.ts";
import { salvage } from "./salvage.ts";

interface CommonOptions extends RunOptions, ThreadOptions, InstallOptions, SelectionOptions {}

export interface ApplyOptions extends CommonOptions, ResumeOptions {
  /** The install's version, or `none`, in place of what its version file says. */
  from?: string;
  sink?: CheckpointSink<IndexedCheckpoint>;
  /** @internal */
  channel?: ChannelFacts;
}

export interface RepairOptions extends CommonOptions {
  /** The damage to mend, and with it the files that the run is limited to. By default the install is verified first. */
  manifest?: RepairManifest;
  /** @internal */
  channel?: ChannelFacts;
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

/** An index knows no versions but its last, so an update by one is a repair that does not take the install back. */
const asUpdate = (options: ApplyOptions): RepairChoices => ({ ...options, refusesNewer: options.from === undefined });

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
    return this.#update(plan, undefined, options);
  }

  /** Goes on from a checkpoint, with its `from` and `only`. One that does not fit gives a warning and a restart. */
  async resume(plan: Plan, checkpoint: Checkpoint, options: ApplyOptions = {}): Promise<ApplyResult> {
    checkArguments({ plan, checkpoint, options });
    checkSchemaVersion(checkpoint);
    const fits = isOfPlan(checkpoint, plan) && countAtStart(new VersionChain(plan), checkpoint.from) !== undefined;
    const scope = fits ? { from: options.from ?? checkpoint.from, only: options.only ?? checkpoint.only } : {};
    return this.#update(plan, checkpoint, { ...options, ...scope });
  }

  /** Fetches and writes only what is damaged. It trusts no version file and deletes nothing. */
  async repair(plan: Plan, options: RepairOptions = {}): Promise<ApplyResult> {
    checkArguments({ plan, options });
    return this.#repair(plan, options);
  }

  /** Says what `execute` would do, or with a manifest `repair`. It changes nothing and fetches nothing. */
  async dryRun(plan: Plan, options: ApplyOptions & RepairOptions = {}): Promise<Preview> {
    checkArguments({ plan, options });
    const workspace = new Workspace(openInstall(this.#install, options));
    const assignment = await (plan.imported || options.manifest
      ? chooseRepair(plan, new PlanVerifier(this.#install), workspace, options.manifest ? options : asUpdate(options))
      : chooseUpdate(plan, undefined, workspace, options));
    return previewOf(assignment, workspace, options);
  }

  async #update(plan: Plan, checkpoint: Checkpoint | undefined, options: ApplyOptions): Promise<ApplyResult> {
    checkArguments({ plan, options });
    if (options.sink) syncIntervalOf(options.sink);
    if (plan.imported) return this.#repair(plan, asUpdate(options));
    return this.#whileLocked(options, async (workspace) => {
      const assignment = await chooseUpdate(plan, checkpoint, workspace, options);
      return resultOf(assignment, await carryOut(assignment, workspace, this.#source, options));
    });
  }

  #repair(plan: Plan, options: RepairChoices & InstallOptions): Promise<ApplyResult> {
    return this.#whileLocked(options, async (workspace) => {
      const assignment = await chooseRepair(plan, new PlanVerifier(this.#install), workspace, options);
      const outcome = await carryOut(assignment, workspace, this.#source, options).catch(async (error) => {
        throw await salvage(error, assignment, workspace, this.#source, options);
      });
      // Writing a file again mends a bad sector, but not its permissions.
      for (const { target, empties } of assignment.work.files) {
        if (empties) await workspace.readSmall(target.path, 2 ** 20);
      }
      return resultOf(assignment, outcome);
    });
  }

  async #whileLocked<T>(options: RunOptions & InstallOptions, work: (workspace: Workspace) => Promise<T>): Promise<T> {
    const workspace = await Workspace.lock(openInstall(this.#install, options), options);
    return workspace.closeAfter(() => work(workspace));
  }
}

function resultOf({ plan, start }: Assignment, outcome: Outcome): ApplyResult {
  const patchBytes = patchBytesFrom(plan, start?.soundCount ?? 0);
  const bytesSaved = patchBytes === undefined ? undefined : Math.max(0, patchBytes - outcome.bytesFetched);
  const beginning = { from: start?.from, resumed: start?.resumedFrom !== undefined, scanned: start?.isScan };
  return { ...beginning, ...outcome, patchBytes, bytesSaved };
}
