import { sleep } from "./events.ts";

/** Long work that yields wherever it may be paused. Such functions are named for what they are doing: `checkingPlan`. */
export type Pausable<T = void> = Generator<undefined, T, undefined>;

const SLICE_LENGTH = 2 ** 15;
const MILLISECONDS_BETWEEN_PAUSES = 100;

export function atOnce<T>(work: Pausable<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Gives signals, timers and sockets a turn now and then. Short work does not wait at all. */
export async function withPauses<T>(work: Pausable<T>, signal: AbortSignal | undefined): Promise<T> {
  let resumedAt = performance.now();
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    if (performance.now() - resumedAt < MILLISECONDS_BETWEEN_PAUSES) continue;
    await sleep(0, signal);
    resumedAt = performance.now();
  }
}

/** Calls `work` for one slice after another of the numbers below `count`. */
export function* inSlices(count: number, work: (start: number, end: number) => void, length = SLICE_LENGTH): Pausable {
  for (let start = 0; start < count; start += length) {
    work(start, Math.min(count, start + length));
    yield;
  }
}

export const forEachBelow = (count: number, work: (index: number) => void): Pausable =>
  inSlices(count, (start, end) => {
    for (let index = start; index < end; index++) work(index);
  });

/** The numbers from 0 to below `count`. */
export function numbersBelow(count: number): Uint32Array {
  const numbers = new Uint32Array(count);
  for (let number = 0; number < count; number++) numbers[number] = number;
  return numbers;
}

type Compare = (a: number, b: number) => number;

function* merging(numbers: Uint32Array, middle: number, compare: Compare): Pausable {
  if (compare(numbers[middle - 1], numbers[middle]) <= 0) return;
  const left = numbers.slice(0, middle);
  let nextLeft = 0;
  let nextRight = middle;
  yield* forEachBelow(numbers.length, (place) => {
    const isLeftOver = nextLeft === left.length;
    const takesRight = isLeftOver || (nextRight < numbers.length && compare(left[nextLeft], numbers[nextRight]) > 0);
    numbers[place] = takesRight ? numbers[nextRight++] : left[nextLeft++];
  });
}

/** Sorts in place, as `numbers.sort` does. */
export function* sorting(numbers: Uint32Array, compare: Compare): Pausable<Uint32Array> {
  if (numbers.length <= SLICE_LENGTH) {
    yield;
    return numbers.sort(compare);
  }
  const middle = numbers.length >>> 1;
  yield* sorting(numbers.subarray(0, middle), compare);
  yield* sorting(numbers.subarray(middle), compare);
  yield* merging(numbers, middle, compare);
  return numbers;
}
