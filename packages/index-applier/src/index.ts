export {
  type Checkpoint,
  decodeCheckpoint,
  encodeCheckpoint,
  type IndexedCheckpoint,
  type SequentialCheckpoint,
} from "./checkpoints/checkpoint.ts";
export { FileCheckpointSink } from "./checkpoints/file-sink.ts";
export type { CheckpointPolicy, CheckpointSink } from "./checkpoints/sink.ts";
export type { BlockedFile } from "./guards/blocked-files.ts";
export { type ApplyOptions, type ApplyResult, IndexApplier, type RepairOptions } from "./indexed/index-applier.ts";
export type { Preview } from "./indexed/preview.ts";
export type { FileStamp, Install, InstallEntry, InstallFile } from "./install/install.ts";
export { MemoryInstall } from "./install/memory-install.ts";
export { applyPatches, previewPatches } from "./sequential/apply-patches.ts";
export type { ApplyObserver, ApplyPatchesOptions, PatchesResult, SequentialOptions } from "./sequential/options.ts";
export type { SequentialInput } from "./sequential/patch-input.ts";
export { SequentialApplier } from "./sequential/sequential-applier.ts";
export { checkDownloads, type DownloadDamage, type DownloadReport } from "./verify/check-downloads.ts";
export { type ExpectedHash, type HashOutcome, type HashReport, HashVerifier } from "./verify/hash-verifier.ts";
export type { Damage, RepairManifest } from "./verify/manifest.ts";
export { PlanVerifier, type VerifyOptions } from "./verify/plan-verifier.ts";
