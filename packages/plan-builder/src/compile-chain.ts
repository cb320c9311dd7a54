// Plays a chain's patches against a model of an install, and keeps the last write to each byte. Extending a plan first
// rebuilds the model from that plan, and must give the same result as a build of the whole chain.
import { addErrorContext, type CooperativeTask, forEachBelow, LIMITS, sumOf } from "@zipatch/common";
import {
  cutRegion,
  EMPTY_BUILD,
  type FsOp,
  type Plan,
  RegionTable,
  type Target,
  Timeline,
} from "@zipatch/format/internal";
import { ChainState } from "./chain-state.ts";
import type { Undigested } from "./digest-regions.ts";
import { resolveTimelineInSteps } from "./resolve-timeline.ts";
import type { ScannedPatch } from "./scan-patch.ts";

interface Compiled {
  targets: Target[];
  fsOps: FsOp[];
  table: RegionTable;
  /** Every write, whether it survives or not. */
  log: RegionTable;
  undigested: Undigested;
}

/** The state that a full build had when it finished `plan`. The plan's regions become rows of `log`. */
function* restoreStateInSteps(plan: Plan, log: RegionTable): CooperativeTask<ChainState> {
  const state = new ChainState();
  for (const op of plan.fsOps) state.play(op);
  for (const { path, createdBy, emptiedBy, regions } of plan.targets) {
    const rows: number[] = [];
    yield* forEachBelow(regions.length, (index) => rows.push(log.push(plan.table.get(regions.firstRow + index))));
    Object.assign(state.fileAt(path, plan.patches.length - 1), { createdBy, emptiedBy, rows });
  }
  return state;
}

function* playInSteps(
  state: ChainState,
  { steps, writes }: ScannedPatch,
  patch: number,
  log: RegionTable,
): CooperativeTask {
  for (const step of steps) {
    if (step.kind === "truncate") {
      Object.assign(state.fileAt(step.path, patch), { emptiedBy: patch, rows: [] });
    } else if (step.kind === "write") {
      const { rows } = state.fileAt(step.path, patch);
      yield* forEachBelow(step.rows, (index) => {
        const row = log.push(writes.get(step.firstRow + index));
        log.patch[row] = patch;
        rows.push(row);
      });
    } else {
      state.play({ ...step, patch });
    }
  }
}

/** Plays the patches after those of `old`, and keeps the last write to each byte. It notes what each add-on replaces. */
export function* compileChainInSteps(
  old: Plan | undefined,
  patches: readonly ScannedPatch[],
  sha256: boolean,
): CooperativeTask<Compiled> {
  const log = new RegionTable((old?.table.count ?? 0) + sumOf(patches, ({ writes }) => writes.count));
  const state = old ? yield* restoreStateInSteps(old, log) : new ChainState();
  for (const [index, patch] of patches.entries()) {
    const number = (old?.patches.length ?? 0) + index;
    const earlierFiles = patch.builds?.from === EMPTY_BUILD ? state.watchFiles() : undefined;
    try {
      yield* playInSteps(state, patch, number, log);
    } catch (error) {
      throw addErrorContext(error, patch.name);
    }
    const untouched = earlierFiles?.countUntouchedBy(number);
    if (patch.builds && untouched !== earlierFiles?.count) {
      patch.builds = { ...patch.builds, replaces: untouched === 0 ? "all" : "some" };
    }
  }
  // The table starts at its largest size. Pages that stay unused cost no memory, and growing would need a copy.
  const maxRegions = Math.min(2 * log.count, LIMITS.regions);
  const table = new RegionTable(maxRegions);
  const column = (): Uint32Array => new Uint32Array(maxRegions);
  const lacking: Undigested = { rows: column(), segments: column(), targets: column() };
  let lackingCount = 0;
  const targets: Target[] = [];
  for (const { path, createdBy, emptiedBy, rows } of state.files) {
    const firstRow = table.count;
    yield* resolveTimelineInSteps(log, rows, (segment, start, end) => {
      const region = cutRegion(log.get(segment), start, end);
      if (!sha256) region.sha256 = undefined;
      const row = table.push(region);
      if (!table.hasSource(row) || (region.crc32 !== undefined && (region.sha256 || !sha256))) return;
      lacking.rows[lackingCount] = row;
      lacking.segments[lackingCount] = segment;
      lacking.targets[lackingCount++] = targets.length;
    });
    targets.push({ path, createdBy, emptiedBy, regions: new Timeline(table, firstRow, table.count - firstRow) });
  }
  const filled = (numbers: Uint32Array): Uint32Array => numbers.subarray(0, lackingCount);
  const undigested = {
    rows: filled(lacking.rows),
    segments: filled(lacking.segments),
    targets: filled(lacking.targets),
  };
  return { targets, fsOps: state.fsOps, table, log, undigested };
}
