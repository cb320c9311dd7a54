// What the updater may use beside index.ts.

export { applyListed, type ListedWork } from "./game/apply-listed.ts";
export { Assessment, type Effort } from "./game/assessment.ts";
export { GameRoot, type Installed, type RepositoryPlace } from "./game/game-root.ts";
export type { ChannelFacts } from "./indexed/assignment.ts";
export type { InstallOptions } from "./install/install.ts";
export { type Decision, decide, type Goal, isAtChangedVersion, newerVersionOf } from "./state/decision.ts";
export { lastGoodVersionOf } from "./state/install-state.ts";
export { unknownVersion } from "./state/refusals.ts";
