import type { CooperativeTask } from "@zipatch/common";
import type { Target } from "@zipatch/format/internal";

/** Neighbouring cells whose bytes mostly come from one patch, or from none. */
interface Stripe {
  patch: number | undefined;
  cells: number;
}

/** Shrinks a file to at most `maxCells` cells, each of the patch that gives it the most bytes. */
export function* mapFileInSteps({ regions }: Target, maxCells: number): CooperativeTask<Stripe[]> {
  const { table, firstRow } = regions;
  const stripes: Stripe[] = [];
  const cells = Math.min(maxCells, regions.end);
  const startOf = (cell: number): number => Math.round((cell * regions.end) / cells);
  for (let cell = 0, row = firstRow; cell < cells; cell++) {
    const start = startOf(cell);
    const end = startOf(cell + 1);
    const shares = new Map<number | undefined, number>([[undefined, end - start]]);
    for (; row < firstRow + regions.length && table.offset[row] < end; row++) {
      const rowEnd = table.offset[row] + table.length[row];
      const bytes = Math.min(end, rowEnd) - Math.max(start, table.offset[row]);
      if (table.hasSource(row)) {
        shares.set(table.patch[row], (shares.get(table.patch[row]) ?? 0) + bytes);
        shares.set(undefined, (shares.get(undefined) ?? 0) - bytes);
      }
      if (rowEnd > end) break;
    }
    const [patch] = [...shares].reduce((most, share) => (share[1] > most[1] ? share : most));
    const last = stripes.at(-1);
    if (last && last.patch === patch) last.cells++;
    else stripes.push({ patch, cells: 1 });
    yield;
  }
  return stripes;
}
