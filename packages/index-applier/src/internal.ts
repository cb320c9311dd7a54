// What the updater may use beside index.ts.

export { applyListed, type ListedWork } from "./game/apply-listed.ts";
export { Assessment, type Effort } from "./game/assessment.ts";
export { GameRoot, type Installed, type RepositoryPlace } from "./game/game-root.ts";
export type { InstallOptions } from "./install/install.ts";
export { admit } from "./state/admission.ts";
export { type Decision, decide, soundVersionOf } from "./state/decision.ts";
export { newerVersionOf, unknownVersion } from "./state/refusals.ts";
