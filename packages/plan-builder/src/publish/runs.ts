import type { Runs } from "@zipatch/format/internal";

export function toRuns(positions: readonly number[]): Runs {
  const runs: Runs = [];
  for (const position of positions) {
    const last = runs.at(-1);
    if (last?.[1] === position) last[1]++;
    else runs.push([position, position + 1]);
  }
  return runs;
}

export const fromRuns = (runs: Runs): number[] =>
  runs.flatMap(([start, end]) => Array.from({ length: end - start }, (_, index) => start + index));

export const lengthOfRuns = (runs: Runs): number => runs.reduce((sum, [start, end]) => sum + end - start, 0);

/** Whether `whole` begins with the positions of `start`. Both come from `toRuns`. */
export function beginsWith(whole: Runs, start: Runs): boolean {
  return start.every(([from, to], index) => {
    const [wholeFrom, wholeTo] = whole[index] ?? [];
    return from === wholeFrom && (index === start.length - 1 ? to <= wholeTo : to === wholeTo);
  });
}
