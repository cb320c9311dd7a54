// What the updater may use beside index.ts.

export { DownloadStore } from "./downloads/download-store.ts";
export { downloadRows, identityOfRow, installedSizeOf } from "./downloads/list-downloads.ts";
export { downloadWork, type NeededFile, throughStore } from "./downloads/plan-downloads.ts";
export { StoredSource } from "./downloads/stored-source.ts";
export { GameRoot, type Installed, type RepositoryPlace } from "./game/game-root.ts";
export { ListApplier, type ListedWork } from "./game/list-applier.ts";
export { Preflight, type Workload } from "./game/preflight.ts";
export {
  clearProgress,
  loadProgress,
  type ProgressKind,
  type SavedProgress,
  saveProgress,
} from "./game/saved-progress.ts";
export type { RepairChoices } from "./indexed/choose-repair.ts";
export type { UpdateChoices } from "./indexed/choose-update.ts";
export { chooseWork, repairInstall, updateInstall } from "./indexed/index-applier.ts";
export { type PreviewOptions, previewOf, warnIfUnreadable } from "./indexed/preview.ts";
export type { InstallOptions, InstallRun } from "./install/install.ts";
export { resolveFolder } from "./install/open-install.ts";
export { Workspace } from "./install/workspace.ts";
export { SYNCING } from "./install/write-behind.ts";
export { type Decision, decide, type Goal, isAtChangedVersion, newerVersionOf } from "./state/decision.ts";
export { lastGoodVersionOf } from "./state/install-state.ts";
export { unknownVersion } from "./state/refusals.ts";
export { verifyInstall } from "./verify/plan-verifier.ts";
