import { encodePlan, importKey, type Plan, signPlan } from "@zipatch/format/internal";
import { withNodeFetch } from "@zipatch/patch-source/internal";
import { withPool, writeFileAtomically } from "@zipatch/workers";
import { gatherInputs } from "./gather-inputs.ts";
import type { PatchInput } from "./patch-input.ts";
import { PlanBuilder, type PlanBuilderOptions } from "./plan-builder.ts";

export interface BuildPlanOptions extends PlanBuilderOptions {
  /** An Ed25519 private key in PEM, with which the plan is signed. */
  sign?: string;
  /** Folders in which to look for a list's patches before they are downloaded. */
  downloads?: readonly string[];
}

/** Builds a plan from patches, folders of patches and patch lists, each a path or a URL. */
export async function buildPlan(inputs: readonly PatchInput[], options: BuildPlanOptions = {}): Promise<Plan> {
  const { sign, extend, sha256 = false } = options;
  if (sign !== undefined) await importKey(sign, "private");
  else if (extend?.signed) options.onWarning?.("The old plan is signed and the new one is not. --sign signs it.");
  const http = withNodeFetch(options.http ?? {});
  const patches = await gatherInputs(inputs, { ...options, http, known: extend?.patches ?? [] });
  const plan = await withPool(0, options, async (pool) => {
    const builder = new PlanBuilder({ ...options, pool, http, sha256: sha256 || sign !== undefined });
    await builder.addPatches(patches);
    return builder.finish();
  });
  return sign === undefined ? plan : signPlan(plan, sign);
}

/** Writes a plan's file atomically, and returns its size. */
export async function savePlan(plan: Plan, path: string): Promise<number> {
  const bytes = encodePlan(plan);
  await writeFileAtomically(path, [bytes]);
  return bytes.length;
}
