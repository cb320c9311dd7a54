import { checkArguments, hasCode, invalidField, withRun } from "@zipatch/common";
import {
  decodeSignedPlan,
  encodePlan,
  importKey,
  type Plan,
  packPlanInSteps,
  publicKeyOf,
  signPlan,
} from "@zipatch/format/internal";
import { writeFileAtomically } from "@zipatch/workers";
import { Build } from "./build.ts";
import { gatherInputs } from "./gather-inputs.ts";
import type { PatchInput } from "./patch-input.ts";
import type { PlanBuilderOptions } from "./plan-builder.ts";

export interface BuildPlanOptions extends PlanBuilderOptions {
  /** An Ed25519 private key in PEM, with which the plan is signed. */
  sign?: string;
  /** Where to take a list's patches from in place of its URLs: the first folder with a good copy, or a base URL. */
  mirrors?: readonly string[];
}

/** Builds a plan from patches, folders of patches and patch lists, each a path or a URL. */
export function buildPlan(inputs: readonly PatchInput[], options: BuildPlanOptions = {}): Promise<Plan> {
  return withRun({ inputs, options }, async (run) => {
    const { sign, extend, sha256 = false } = run.options;
    if (sign !== undefined) await importKey(sign, "private");
    else if (extend?.signed) run.warn("The old plan is signed and the new one is not. --sign signs it.");
    if (sign !== undefined && extend?.signed) {
      await decodeSignedPlan(encodePlan(extend), await publicKeyOf(sign), run).catch((error) => {
        if (!hasCode(error, "BadSignature")) throw error;
        run.warn("The old plan was signed with another key.");
      });
    }
    const { patches, basePatch } = await gatherInputs(inputs, run);
    const build = new Build({ ...run.options, basePatch, sha256: sha256 || sign !== undefined });
    if (patches.length === 0 && !extend) throw invalidField("patches", "there are none after the base version.");
    await build.addPatches(patches, run);
    const plan = await build.finish(run);
    await run.complete(packPlanInSteps(plan));
    return sign === undefined ? plan : signPlan(plan, sign);
  });
}

/** Writes a plan's file atomically, and returns its size. */
export async function savePlan(plan: Plan, path: string): Promise<number> {
  checkArguments({ plan, path });
  const bytes = encodePlan(plan);
  await writeFileAtomically(path, [bytes]);
  return bytes.length;
}
