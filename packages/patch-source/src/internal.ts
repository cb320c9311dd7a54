// What the other packages of the toolkit share. Users get index.ts or browser.ts alone.

export type { RequestHeaders } from "./http/client.ts";
export { parseUrl } from "./http/failures.ts";
export { urlInFolder } from "./http/http-source.ts";
export * from "./index.ts";
export * from "./node/load.ts";
export * from "./node/locations.ts";
export * from "./node/patch-files.ts";
export * from "./node/places.ts";
export * from "./node/site.ts";
export * from "./node/small-files.ts";
export * from "./node/stream.ts";
export * from "./patch-source.ts";
export { readTarget, streamTarget } from "./read-plan-file.ts";
export * from "./refetch.ts";
export * from "./regions/batches.ts";
export * from "./regions/decoding-consumer.ts";
export * from "./regions/region-fetcher.ts";
export * from "./split-source.ts";
