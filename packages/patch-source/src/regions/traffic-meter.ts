import { addTraffic, noTraffic, type PatchSource, type SourceStats } from "../patch-source.ts";

/** One run's share of a source's totals. */
export class TrafficMeter {
  bytesAsked = 0;
  refetches = 0;
  readonly #source: PatchSource;
  readonly #before: SourceStats;

  constructor(source: PatchSource) {
    this.#source = source;
    this.#before = { ...(source.stats ?? noTraffic()) };
  }

  get stats(): SourceStats {
    const traffic = addTraffic(this.#source.stats ?? this.#before, this.#before, -1);
    // A source may keep no count, and does not see what threads read for themselves.
    const isCounted = traffic.bytesDownloaded > 0;
    const bytesFetched = isCounted ? traffic.bytesFetched : Math.max(traffic.bytesFetched, this.bytesAsked);
    return { ...traffic, bytesFetched, retries: traffic.retries + this.refetches };
  }
}
