import { checkOptions, type RunOptions, withRun } from "@zipatch/common";
import type { Plan, RepositoryOptions } from "@zipatch/format/internal";
import type { HttpOptions, PatchSource } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { Build } from "./build.ts";
import type { PatchInput } from "./patch-input.ts";

export interface PlanBuilderOptions extends RunOptions, ThreadOptions, RepositoryOptions {
  /** A plan to add the patches to. The result is what a build of the whole chain gives. */
  extend?: Plan;
  /** The patches of `extend`. Only the regions that the new patches cut into are read. */
  source?: PatchSource;
  /** The version that installs have before the first patch, for a plan that begins in mid-chain. */
  baseVersion?: string;
  /** Records a SHA-256 for each region, as `signPlan` requires. */
  sha256?: boolean;
  /** For patches that are given as URLs. */
  http?: HttpOptions;
}

/** Compiles a chain of patches into a plan. */
export class PlanBuilder {
  readonly #options: PlanBuilderOptions;
  readonly #build: Build;

  constructor(options: PlanBuilderOptions = {}) {
    this.#options = checkOptions(options);
    this.#build = new Build(this.#options);
  }

  /** Reads and checks one patch. Patches with retail names may come in any order. A failure leaves it out. */
  addPatch(input: PatchInput): Promise<void> {
    return this.addPatches([input]);
  }

  /** Like `addPatch` for each, but files are read side by side. A failure leaves them all out. */
  addPatches(inputs: readonly PatchInput[]): Promise<void> {
    return withRun({ inputs, options: this.#options }, (run) => this.#build.addPatches(inputs, run));
  }

  /** Works out what survives, and gives each region its digests. */
  finish(): Promise<Plan> {
    return withRun({ options: this.#options }, (run) => this.#build.finish(run));
  }
}
