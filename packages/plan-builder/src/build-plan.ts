import { checkArguments, hasCode, invalidField, withPauses } from "@zipatch/common";
import {
  decodeTrustedPlan,
  encodePlan,
  importKey,
  type Plan,
  packingPlan,
  publicKeyOf,
  signPlan,
} from "@zipatch/format/internal";
import { httpOfRun } from "@zipatch/patch-source/internal";
import { withPool, writeFileAtomically } from "@zipatch/workers";
import { gatherInputs } from "./gather-inputs.ts";
import type { PatchInput } from "./patch-input.ts";
import { PlanBuilder, type PlanBuilderOptions } from "./plan-builder.ts";

export interface BuildPlanOptions extends PlanBuilderOptions {
  /** An Ed25519 private key in PEM, with which the plan is signed. */
  sign?: string;
  /** Where to take a list's patches from in place of its URLs: the first folder with a good copy, or a base URL. */
  mirrors?: readonly string[];
}

/** Builds a plan from patches, folders of patches and patch lists, each a path or a URL. */
export async function buildPlan(inputs: readonly PatchInput[], options: BuildPlanOptions = {}): Promise<Plan> {
  checkArguments({ inputs, options });
  const { sign, extend, sha256 = false } = options;
  if (sign !== undefined) await importKey(sign, "private");
  else if (extend?.signed) options.onWarning?.("The old plan is signed and the new one is not. --sign signs it.");
  if (sign !== undefined && extend?.signed) {
    await decodeTrustedPlan(encodePlan(extend), await publicKeyOf(sign), options).catch((error) => {
      if (!hasCode(error, "BadSignature")) throw error;
      options.onWarning?.("The old plan was signed with another key.");
    });
  }
  const http = httpOfRun(options);
  const { patches, basePatch } = await gatherInputs(inputs, { ...options, http });
  const plan = await withPool(0, options, async (pool) => {
    const builder = new PlanBuilder({ ...options, pool, http, basePatch, sha256: sha256 || sign !== undefined });
    if (patches.length === 0 && !extend) throw invalidField("patches", "there are none after the base version.");
    await builder.addPatches(patches);
    return builder.finish();
  });
  await withPauses(packingPlan(plan), options.signal);
  return sign === undefined ? plan : signPlan(plan, sign);
}

/** Writes a plan's file atomically, and returns its size. */
export async function savePlan(plan: Plan, path: string): Promise<number> {
  checkArguments({ plan, path });
  const bytes = encodePlan(plan);
  await writeFileAtomically(path, [bytes]);
  return bytes.length;
}
