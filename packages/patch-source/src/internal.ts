// What the other packages of the toolkit share. Users get index.ts or browser.ts alone.
export { BATCH_FILES, intoBatches, type Job } from "./batches.ts";
export { streamUrl } from "./http/download.ts";
export { parseUrl } from "./http/failures.ts";
export { urlInFolder } from "./http/http-source.ts";
export * from "./index.ts";
export { isUrl, peek, streamLocation } from "./node/load.ts";
export { withNodeFetch } from "./node/node-fetch.ts";
export { isFolder, patchesInFolder, streamFile } from "./node/patch-files.ts";
export { OrderRequired, readRanges } from "./patch-source.ts";
export { type Consumer, RegionFetcher } from "./region-fetcher.ts";
export { Ring } from "./ring.ts";
