import { type Codec, checkRegion, decodeRegion, isBadBytes, sourceExtent } from "@zipatch/format/internal";
import type { Job } from "./batches.ts";
import type { Consumer, Failure } from "./region-fetcher.ts";

/** Decodes and checks regions on the calling thread. `packed`, the region's patch bytes, is valid only during `keep`. */
export function decodingConsumer<J extends Job>(
  codec: Codec,
  keep: (job: J, content: Uint8Array, packed: Uint8Array) => void,
): Consumer<J> {
  return async (jobs, input, positions) => {
    const failures: Failure[] = [];
    for (const [index, job] of jobs.entries()) {
      const { path, region } = job;
      const content = new Uint8Array(region.length);
      const packed = (input as Uint8Array).subarray(
        positions[index],
        positions[index] + (sourceExtent(region)?.length ?? 0),
      );
      try {
        decodeRegion(path, region, packed, content, codec);
        const sha256 = region.sha256 && new Uint8Array(await crypto.subtle.digest("SHA-256", content));
        checkRegion(path, region, content, codec, sha256);
        keep(job, content, packed);
      } catch (error) {
        if (!isBadBytes(error)) throw error;
        failures.push({ index, error });
      }
    }
    return failures;
  };
}
