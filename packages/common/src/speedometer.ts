const WINDOW_MILLISECONDS = 5000;
const SAMPLE_MILLISECONDS = 100;

/** A shorter measurement says more about buffers than about the link. */
const MIN_MILLISECONDS = 400;

/** Measures how fast a count has grown over the last few seconds. */
export class Speedometer {
  readonly #samples: { time: number; count: number }[] = [];

  /** Notes the count as it is now, and gives its growth for each second. That is 0 until it can be told. */
  measure(count: number): number {
    const time = performance.now();
    const samples = this.#samples;
    const newest = samples.at(-1);
    if (newest && count < newest.count) samples.length = 0;
    if (samples.length === 0 || time - (newest?.time ?? 0) >= SAMPLE_MILLISECONDS) samples.push({ time, count });
    while (samples.length > 1 && time - samples[1].time > WINDOW_MILLISECONDS) samples.shift();
    const elapsed = time - samples[0].time;
    return elapsed < MIN_MILLISECONDS ? 0 : Math.round((1000 * (count - samples[0].count)) / elapsed);
  }
}
