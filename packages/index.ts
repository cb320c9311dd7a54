// The package's root entry: a whole game, for launchers and for publishers.
export { type ErrorCode, ZiPatchError } from "@zipatch/format";
export { type Published, type PublishOptions, publish } from "@zipatch/plan-builder";
export * from "@zipatch/updater";
