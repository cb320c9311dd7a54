// The package's root entry: a whole game, for launchers and for publishers.
export { type ErrorCode, ZiPatchError } from "@zipatch/format";
export {
  type CheckSiteOptions,
  checkSite,
  type Mirrored,
  type MirrorOptions,
  mirrorSite,
  type Pruned,
  type PruneOptions,
  type Published,
  type PublishOptions,
  pruneSite,
  publish,
  type SiteProblem,
  type SiteReport,
} from "@zipatch/plan-builder";
export * from "@zipatch/updater";
