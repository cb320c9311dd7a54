import { type CooperativeTask, numbersBelow, sortInSteps } from "@zipatch/common";
import type { RegionTable } from "@zipatch/format/internal";

const STEPS_BETWEEN_PAUSES = 2 ** 14;

/** A binary heap that gives its largest number first. */
class MaxHeap {
  readonly #items: number[] = [];

  get top(): number | undefined {
    return this.#items[0];
  }

  push(item: number): void {
    const items = this.#items;
    let at = items.length;
    for (; at > 0 && items[(at - 1) >> 1] < item; at = (at - 1) >> 1) items[at] = items[(at - 1) >> 1];
    items[at] = item;
  }

  pop(): void {
    const items = this.#items;
    const item = items.pop();
    if (item === undefined || items.length === 0) return;
    let at = 0;
    for (let child = 1; child < items.length; at = child, child = 2 * at + 1) {
      if (child + 1 < items.length && items[child + 1] > items[child]) child++;
      if (items[child] < item) break;
      items[at] = items[child];
    }
    items[at] = item;
  }
}

/**
 * Finds the last write to each byte of a file. `rows` are the file's writes, oldest first, and `keep` gets each part
 * that survives, by offset. One sweep over the sorted writes makes this n log n in whatever order they came.
 */
export function* resolveTimelineInSteps(
  log: RegionTable,
  rows: readonly number[],
  keep: (row: number, start: number, end: number) => void,
): CooperativeTask {
  const starts = new Float64Array(rows.length);
  for (let age = 0; age < rows.length; age++) starts[age] = log.offset[rows[age]];
  const byStart = yield* sortInSteps(numbersBelow(rows.length), (a, b) => starts[a] - starts[b] || a - b);
  const endOfWrite = (age: number): number => starts[age] + log.length[rows[age]];
  const begun = new MaxHeap();
  let next = 0;
  let owner: number | undefined;
  let ownedSince = 0;
  for (let step = 1; next < rows.length || owner !== undefined; step++) {
    if (step % STEPS_BETWEEN_PAUSES === 0) yield;
    const nextStart = next < rows.length ? starts[byStart[next]] : Number.POSITIVE_INFINITY;
    const at = owner === undefined ? nextStart : Math.min(nextStart, endOfWrite(owner));
    for (; next < rows.length && starts[byStart[next]] === at; next++) begun.push(byStart[next]);
    while (begun.top !== undefined && endOfWrite(begun.top) <= at) begun.pop();
    if (begun.top === owner) continue;
    if (owner !== undefined) keep(rows[owner], ownedSince, at);
    owner = begun.top;
    ownedSince = at;
  }
}
