import { joinPath, locate, sumOf, ZiPatchError } from "@zipatch/common";
import type { Preview } from "@zipatch/index-applier";
import type { Offer } from "./release.ts";
import type { Counts, GamePreview, GameResult, RepositoryResult } from "./results.ts";
import type { Repository } from "./survey.ts";

const COUNTS = [
  "filesWritten",
  "filesDeleted",
  "bytesWritten",
  "bytesFetched",
  "bytesDownloaded",
  "requests",
  "retries",
] as const;

export type Outcome = Partial<Counts> & { version: string | undefined; straysDeleted?: string[] };

function sumCounts(parts: readonly Partial<Counts>[]): Counts {
  return Object.fromEntries(COUNTS.map((key) => [key, sumOf(parts, (part) => part[key] ?? 0)])) as unknown as Counts;
}

function straysDeletedBy(parts: readonly [Offer, { straysDeleted?: string[] }][]): { straysDeleted?: string[] } {
  const paths = parts.flatMap(([{ folder }, { straysDeleted = [] }]) =>
    straysDeleted.map((path) => joinPath(folder, path)),
  );
  return paths.length > 0 ? { straysDeleted: paths } : {};
}

/** A chosen repository without an outcome was left as it is. */
export function resultOf(repositories: readonly Repository[], outcomes: ReadonlyMap<Offer, Outcome>): GameResult {
  const rows = repositories
    .filter(({ isChosen }) => isChosen)
    .map(({ offer, installed }): RepositoryResult => {
      const outcome = outcomes.get(offer) ?? { version: installed.journal ? undefined : installed.version };
      return { name: offer.name, from: installed.version, version: outcome.version, ...sumCounts([outcome]) };
    });
  const available = repositories.filter(({ isChosen }) => !isChosen).map(({ offer }) => offer.name);
  const unfinished = repositories
    .filter(({ offer, installed, isChosen }) => isChosen && installed.journal && !outcomes.has(offer))
    .map(({ offer }) => offer.name);
  return {
    ...sumCounts(rows),
    repositories: rows,
    available,
    ...(unfinished.length > 0 && { unfinished }),
    ...straysDeletedBy([...outcomes]),
  };
}

export function joinPreviews(previews: readonly [Offer, GamePreview | Preview][]): GamePreview {
  const fromRoot = <Item extends { path: string }>(pick: (preview: GamePreview) => Item[]): Item[] =>
    previews.flatMap(([{ folder }, preview]) =>
      pick(preview).map((item) => ({ ...item, path: joinPath(folder, item.path) })),
    );
  return {
    deletes: previews.flatMap(([{ folder }, { deletes }]) => deletes.map((path) => joinPath(folder, path))),
    ...straysDeletedBy(previews),
    writes: fromRoot(({ writes }) => writes),
    fetches: previews.flatMap(([{ name }, { fetches }]) =>
      fetches.map(({ patch, bytes }) => ({ patch: `${name}/${patch}`, bytes })),
    ),
    bytesToWrite: sumOf(previews, ([, { bytesToWrite }]) => bytesToWrite),
    bytesToFetch: sumOf(previews, ([, { bytesToFetch }]) => bytesToFetch),
    blocked: fromRoot(({ blocked = [] }) => blocked),
  };
}

/** Runs work on one repository, and names that in its error. */
export async function within<T>({ name }: Offer, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof ZiPatchError ? locate(error, name) : error;
  }
}
