// What runs anywhere. On Node, index.ts adds files and an HTTP client of its own.
export { HttpPatchSource, type PatchLocation } from "./http/http-source.ts";
export type { Fetch, FetchResponse, HttpOptions } from "./http/options.ts";
export { MemoryPatchSource } from "./memory-source.ts";
export { MirrorPatchSource } from "./mirror-source.ts";
export type { PatchRange, PatchSource, ReadContext, SourceStats } from "./patch-source.ts";
export { RateLimit, RateLimitedSource } from "./rate-limit.ts";
export { type PlanFileOptions, readPlanFile, streamPlanFile } from "./read-plan-file.ts";
