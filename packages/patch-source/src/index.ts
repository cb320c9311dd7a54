export * from "./browser.ts";
export { FilePatchSource } from "./node/file-source.ts";
export { HttpPatchSource } from "./node/http-source.ts";
export { type LoadOptions, loadPatchList, loadPlan } from "./node/load.ts";
