export { type BuildPlanOptions, buildPlan, savePlan } from "./build-plan.ts";
export { type CreatedPatch, type CreatePatchOptions, createPatch } from "./create/create-patch.ts";
export { renderPlanPage } from "./page/plan-page.ts";
export type { PatchInput } from "./patch-input.ts";
export { PlanBuilder, type PlanBuilderOptions } from "./plan-builder.ts";
export { type Published, type PublishOptions, publish } from "./publish/publish.ts";
export { type SquashedPatch, type SquashOptions, squashPlan } from "./squash/squash-plan.ts";
