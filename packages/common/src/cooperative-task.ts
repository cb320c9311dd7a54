// Decoding or sorting millions of regions takes seconds, and a launcher's window must not freeze meanwhile. Such work
// is written once, as a generator that yields between short steps. `Run.complete` lets the event loop run between the
// steps, and `runSync` serves the synchronous public functions. By convention its name ends in `InSteps`.

export type CooperativeTask<T = void> = Generator<undefined, T, undefined>;

const SLICE_LENGTH = 2 ** 13;

export function runSync<T>(work: CooperativeTask<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Calls `work` for one slice after another of the numbers below `count`. */
export function* inSlices(
  count: number,
  work: (start: number, end: number) => void,
  length = SLICE_LENGTH,
): CooperativeTask {
  for (let start = 0; start < count; start += length) {
    work(start, Math.min(count, start + length));
    yield;
  }
}

export const forEachBelow = (count: number, work: (index: number) => void): CooperativeTask =>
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

function* mergeInSteps(numbers: Uint32Array, middle: number, compare: Compare): CooperativeTask {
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
export function* sortInSteps(numbers: Uint32Array, compare: Compare): CooperativeTask<Uint32Array> {
  if (numbers.length <= SLICE_LENGTH) {
    yield;
    return numbers.sort(compare);
  }
  const middle = numbers.length >>> 1;
  yield* sortInSteps(numbers.subarray(0, middle), compare);
  yield* sortInSteps(numbers.subarray(middle), compare);
  yield* mergeInSteps(numbers, middle, compare);
  return numbers;
}
