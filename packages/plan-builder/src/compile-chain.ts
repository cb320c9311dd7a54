import {
  cutRegion,
  type FsOp,
  locate,
  type Plan,
  RegionTable,
  sumOf,
  type Target,
  Timeline,
} from "@zipatch/format/internal";
import { ChainState } from "./chain-state.ts";
import type { Undigested } from "./digest-regions.ts";
import { resolveTimeline } from "./resolve-timeline.ts";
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
function stateAfter(plan: Plan, log: RegionTable): ChainState {
  const state = new ChainState();
  for (const op of plan.fsOps) state.play(op);
  for (const { path, createdBy, emptiedBy, regions } of plan.targets) {
    const rows = Array.from(regions, (region) => log.push(region));
    Object.assign(state.fileAt(path, plan.patches.length - 1), { createdBy, emptiedBy, rows });
  }
  return state;
}

function play(state: ChainState, { steps, writes }: ScannedPatch, patch: number, log: RegionTable): void {
  for (const step of steps) {
    if (step.kind === "truncate") {
      Object.assign(state.fileAt(step.path, patch), { emptiedBy: patch, rows: [] });
    } else if (step.kind === "write") {
      const { rows } = state.fileAt(step.path, patch);
      for (let row = step.firstRow; row < step.firstRow + step.rows; row++) {
        rows.push(log.push(writes.get(row)));
        log.patch[log.count - 1] = patch;
      }
    } else {
      state.play({ ...step, patch });
    }
  }
}

/** Plays the patches after those of `old`, and keeps the last write to each byte. */
export function compileChain(old: Plan | undefined, patches: readonly ScannedPatch[], sha256: boolean): Compiled {
  const log = new RegionTable((old?.table.count ?? 0) + sumOf(patches, ({ writes }) => writes.count));
  const state = old ? stateAfter(old, log) : new ChainState();
  for (const [index, patch] of patches.entries()) {
    try {
      play(state, patch, (old?.patches.length ?? 0) + index, log);
    } catch (error) {
      throw locate(error, patch.name);
    }
  }
  const { files } = state;
  const table = new RegionTable();
  const undigested: Undigested = { rows: [], runs: [], targets: [] };
  const targets = files.map(({ path, createdBy, emptiedBy, rows }, target): Target => {
    const firstRow = table.count;
    resolveTimeline(log, rows, (run, start, end) => {
      const region = cutRegion(log.get(run), start, end);
      if (!sha256) region.sha256 = undefined;
      const row = table.push(region);
      if (!table.hasSource(row) || (region.crc32 !== undefined && (region.sha256 || !sha256))) return;
      undigested.rows.push(row);
      undigested.runs.push(run);
      undigested.targets.push(target);
    });
    return { path, createdBy, emptiedBy, regions: new Timeline(table, firstRow, table.count - firstRow) };
  });
  return { targets, fsOps: state.fsOps, table, log, undigested };
}
