// What the other packages of the toolkit share. Users get index.ts or browser.ts alone.

export { streamUrl } from "./http/download.ts";
export { parseUrl } from "./http/failures.ts";
export { urlInFolder } from "./http/http-source.ts";
export * from "./index.ts";
export {
  decodeFrom,
  decodePlanFrom,
  fileNameOf,
  isAbsent,
  loadAtMost,
  loadBytes,
  loadIfPresent,
  peek,
  peekAtPatch,
  streamLocation,
} from "./node/load.ts";
export { isFolder, patchesInFolder, streamFile } from "./node/patch-files.ts";
export { findCopy, openLocated, type PatchPlaces, TRIES_BEFORE_NEXT_SERVER } from "./node/places.ts";
export { channelNameOf, locationIn, Site } from "./node/site.ts";
export { addTraffic, noTraffic, readRanges } from "./patch-source.ts";
export type { Consumer } from "./regions/batch-feeder.ts";
export { BATCH_FILES, intoBatches, type Job } from "./regions/batches.ts";
export { decodingConsumer } from "./regions/decoding-consumer.ts";
export { RegionFetcher } from "./regions/region-fetcher.ts";
export { Ring } from "./regions/ring.ts";
export { httpOfRun } from "./socket/socket-fetch.ts";
export { SplitSource } from "./split-source.ts";
