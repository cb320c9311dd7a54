// Finds the published patches whose work a new chain would undo, by comparing two whole plans.
//
// Each byte of a plan is owed to one patch: the one that wrote it or, where there is no byte, the one that emptied
// or deleted its file. A byte may pass to another patch only if that is new to the chain, and not older.
import { type CooperativeTask, nameOf, parentOf, pathKey } from "@zipatch/common";
import {
  foldersOfExpansion,
  isOlder,
  isVersionFileOf,
  type Plan,
  parseRetailName,
  survivesRemoveAll,
  type Target,
  versionOfPatch,
} from "@zipatch/format/internal";

/** One plan's view of a file, which it may lack. */
interface FileView {
  target: Target | undefined;
  /** The patch that is responsible wherever the file has no bytes: the one that emptied or deleted it. */
  emptiedBy: number;
}

function viewerOf({ targets, fsOps }: Plan): (key: string) => FileView {
  const byKey = new Map(targets.map((target) => [pathKey(target.path), target]));
  const deletedBy = new Map<string, number>();
  const sweptBy = new Map<string, number>();
  for (const op of fsOps) {
    if (op.kind === "deleteFile") deletedBy.set(pathKey(op.path), op.patch);
    if (op.kind !== "removeAll") continue;
    for (const folder of foldersOfExpansion(op.expansion)) sweptBy.set(pathKey(folder), op.patch);
  }
  return (key) => {
    const target = byKey.get(key);
    const swept = survivesRemoveAll(nameOf(key)) ? undefined : sweptBy.get(parentOf(key));
    // A chain installs from nothing, so its first patch stands for all that it never wrote.
    return { target, emptiedBy: target ? (target.emptiedBy ?? 0) : Math.max(deletedBy.get(key) ?? 0, swept ?? 0) };
  };
}

/** Walks through a file's regions, and says which patch wrote each stretch. */
class Cursor {
  readonly #regions: Target["regions"] | undefined;
  #row: number;

  constructor({ target }: FileView) {
    this.#regions = target?.regions;
    this.#row = target?.regions.firstRow ?? 0;
  }

  /** The patch that wrote the byte at `offset`, if any, and the offset up to which that holds. */
  at(offset: number): { patch: number | undefined; end: number } {
    const regions = this.#regions;
    if (!regions || offset >= regions.end) return { patch: undefined, end: Number.POSITIVE_INFINITY };
    const { table } = regions;
    while (table.endOf(this.#row) <= offset) this.#row++;
    const start = table.offset[this.#row];
    return offset < start
      ? { patch: undefined, end: start }
      : { patch: table.patch[this.#row], end: table.endOf(this.#row) };
  }
}

/** A history stands in for the deltas of its own date, though it sorts before them. */
const ageOf = (name: string): string => parseRetailName(name)?.date ?? versionOfPatch(name);

/** The names of the patches of `before` that lose bytes, files or deletes in `after`. */
export function* findLostChangesInSteps(before: Plan, after: Plan): CooperativeTask<string[]> {
  const oldNames = new Set(before.patches.map(({ name }) => name));
  const newNames = new Set(after.patches.map(({ name }) => name));
  const compared = new Set<number>();
  const lost = new Set<string>();
  const compare = (oldPatch: number, newPatch: number): void => {
    const pair = oldPatch * after.patches.length + newPatch;
    if (compared.has(pair)) return;
    compared.add(pair);
    const was = before.patches[oldPatch].name;
    const now = after.patches[newPatch].name;
    const isWrittenOver = !oldNames.has(now) && (newNames.has(was) || !isOlder(ageOf(now), ageOf(was)));
    if (was !== now && !isWrittenOver) lost.add(was);
  };
  const oldViewOf = viewerOf(before);
  const newViewOf = viewerOf(after);
  const isVersionFile = isVersionFileOf(after.versionFile);
  for (const key of new Set([...before.targets, ...after.targets].map(({ path }) => pathKey(path)))) {
    if (isVersionFile(key)) continue;
    const views = [oldViewOf(key), newViewOf(key)];
    const [was, now] = views.map(({ target, emptiedBy }) => Math.max(emptiedBy, target?.createdBy ?? 0));
    // A file may come or go without any bytes.
    if (views.some(({ target }) => !target)) compare(was, now);
    const cursors = views.map((view) => new Cursor(view));
    for (let offset = 0; offset < Number.POSITIVE_INFINITY; yield) {
      const oldStretch = cursors[0].at(offset);
      const newStretch = cursors[1].at(offset);
      if (oldStretch.patch !== undefined || newStretch.patch !== undefined) {
        compare(oldStretch.patch ?? views[0].emptiedBy, newStretch.patch ?? views[1].emptiedBy);
      }
      offset = Math.min(oldStretch.end, newStretch.end);
    }
  }
  return before.patches.map(({ name }) => name).filter((name) => lost.has(name));
}
