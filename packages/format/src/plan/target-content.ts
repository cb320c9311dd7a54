import type { Target } from "./plan.ts";
import { endOf, type Region, zerosRegion } from "./region.ts";

/**
 * Yields a file's regions in order, each with its index. If the plan holds the file whole, it also yields the zeros
 * between them, without an index.
 */
export function* contentOf(target: Target, firstIndex = 0): Generator<{ region: Region; index?: number }> {
  const { table, firstRow, length } = target.regions;
  let end = firstIndex === 0 ? 0 : endOf(table.get(firstRow + firstIndex - 1));
  for (let index = firstIndex; index < length; index++) {
    const region = table.get(firstRow + index);
    if (region.offset > end && target.emptiedBy !== undefined) yield { region: zerosRegion(end, region.offset - end) };
    yield { region, index };
    end = endOf(region);
  }
}

/** The number of the first region that ends after `offset`. */
export function firstRegionAfter({ regions: { table, firstRow, length } }: Target, offset: number): number {
  let low = 0;
  let high = length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (table.offset[firstRow + middle] + table.length[firstRow + middle] > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}
