import type { PositionRanges } from "@zipatch/format/internal";

export function toRanges(positions: readonly number[]): PositionRanges {
  const ranges: PositionRanges = [];
  for (const position of positions) {
    const last = ranges.at(-1);
    if (last?.[1] === position) last[1]++;
    else ranges.push([position, position + 1]);
  }
  return ranges;
}

export const fromRanges = (ranges: PositionRanges): number[] =>
  ranges.flatMap(([start, end]) => Array.from({ length: end - start }, (_, index) => start + index));

export const lengthOfRanges = (ranges: PositionRanges): number =>
  ranges.reduce((sum, [start, end]) => sum + end - start, 0);

/** Whether `whole` begins with the positions of `start`. Both come from `toRanges`. */
export function beginsWith(whole: PositionRanges, start: PositionRanges): boolean {
  return start.every(([from, to], index) => {
    const [wholeFrom, wholeTo] = whole[index] ?? [];
    return from === wholeFrom && (index === start.length - 1 ? to <= wholeTo : to === wholeTo);
  });
}
