import {
  ancestorsOf,
  compareText,
  hasCode,
  type Plan,
  pathKey,
  planCrc32,
  type RunOptions,
  STATE_FOLDER,
  sumOf,
  type Target,
  trackProgress,
} from "@zipatch/format/internal";
import { type ThreadOptions, withPool } from "@zipatch/workers";
import type { Install } from "../install/install.ts";
import { InstallTree, type TreeNode } from "../install/install-tree.ts";
import { openInstall } from "../install/open-install.ts";
import { pace } from "../pace.ts";
import { type Selection, type SelectionOptions, selectFiles } from "../selection.ts";
import { checkContent, type Inspection } from "./check-content.ts";
import type { Damage, RepairManifest } from "./manifest.ts";

export interface VerifyOptions extends RunOptions, ThreadOptions, SelectionOptions {
  /** Also lists the files that the plan does not know. */
  strays?: boolean;
}

/** Compares an install with a plan. It only reads, and so follows links wherever they lead. */
export class PlanVerifier {
  readonly #install: string | Install;

  constructor(install: string | Install) {
    this.#install = install;
  }

  async verify(plan: Plan, options: VerifyOptions = {}): Promise<RepairManifest> {
    const { signal } = options;
    const [install, selection] = [openInstall(this.#install, true), await selectFiles(plan, options)];
    const tree = new InstallTree(install);
    const targets = [...plan.targets.entries()].filter(([, { path }]) => selection.includesTarget(path));
    const bytesChecked = sumOf(targets, ([, target]) => knownBytesOf(target));
    const advance = trackProgress(options, "verify", bytesChecked);
    const inspections: (Inspection | undefined)[] = [];
    await withPool(bytesChecked, options, async (pool) => {
      for (const [, target] of targets) {
        await pace(inspections.length, signal);
        inspections.push(await inspect(target, tree, install));
        if (!isReadable(inspections.at(-1))) advance(knownBytesOf(target));
      }
      await checkContent(inspections.filter(isReadable), { install, pool, signal }, advance);
    });
    const damaged = targets.flatMap(([index, target], place) => damageOf(index, target, inspections[place]) ?? []);
    const strays = options.strays ? { strays: await findStrays(plan, tree, selection, options) } : {};
    const counts = { filesChecked: targets.length, bytesChecked };
    return {
      planCrc32: planCrc32(plan),
      only: selection.globs,
      isClean: damaged.length === 0,
      damaged,
      ...strays,
      ...counts,
    };
  }
}

const isReadable = (inspection: Inspection | undefined): inspection is Inspection =>
  inspection !== undefined && inspection.failure === undefined;

function knownBytesOf({ emptiedBy, regions: { table, firstRow, length, end } }: Target): number {
  return emptiedBy === undefined ? sumOf(table.length.subarray(firstRow, firstRow + length), (bytes) => bytes) : end;
}

/** Gives `undefined` for a missing file. */
async function inspect(target: Target, tree: InstallTree, install: Install): Promise<Inspection | undefined> {
  const inspection: Inspection = { target, diskPath: "", size: 0, badRegions: new Set(), badGaps: [] };
  try {
    const node = await tree.findFile(target.path);
    return node && { ...inspection, diskPath: node.path, size: await install.sizeOf(node.path) };
  } catch (error) {
    if (!hasCode(error, "Io")) throw error;
    return { ...inspection, failure: error.message };
  }
}

function damageOf(targetIndex: number, target: Target, inspection: Inspection | undefined): Damage | undefined {
  const { path, emptiedBy, regions } = target;
  const facts = { targetIndex, expectedSize: regions.end };
  if (!inspection || inspection.failure !== undefined) {
    const all = { regions: Array.from({ length: regions.length }, (_, index) => index), gaps: [] };
    if (!inspection) return { path, reason: "missing", ...facts, ...all };
    return { path, reason: "unreadable", message: inspection.failure, ...facts, ...all };
  }
  const { size, badRegions, badGaps } = inspection;
  const isWrongSize = emptiedBy === undefined ? size < regions.end : size !== regions.end;
  if (!isWrongSize && badRegions.size === 0 && badGaps.length === 0) return undefined;
  const parts = { regions: [...badRegions].sort((a, b) => a - b), gaps: badGaps.sort((a, b) => a.offset - b.offset) };
  return { path, reason: isWrongSize ? "wrongSize" : "badRegions", ...facts, actualSize: size, ...parts };
}

async function findStrays(plan: Plan, tree: InstallTree, selection: Selection, options: RunOptions): Promise<string[]> {
  const files = new Set(plan.targets.map(({ path }) => pathKey(path)));
  const folders = new Set([...files].flatMap((key) => [...ancestorsOf(key)]));
  const strays: string[] = [];
  const pending: TreeNode[] = [(await tree.walk("")).node];
  for (let folder = pending.pop(), step = 0; folder; folder = pending.pop()) {
    await pace(step++, options.signal);
    const entries = await tree.entriesOf(folder).catch((error: Error) => void options.onWarning?.(error.message));
    for (const node of entries ?? []) {
      const key = pathKey(node.path);
      if (node.path === STATE_FOLDER) continue;
      // A link is entered only where the plan goes, so a loop of links ends.
      if (node.kind === "folder" && (!node.link || folders.has(key))) pending.push(node);
      else if (!files.has(key) && selection.includesTarget(node.path)) strays.push(node.path);
    }
  }
  return strays.sort(compareText);
}
