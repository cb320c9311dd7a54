import { joinPath, sumOf } from "@zipatch/common";
import type { Preview } from "@zipatch/index-applier";
import type { RepositoryRelease } from "./release.ts";
import type { Counts, GamePreview, GameResult, RepositoryResult } from "./results.ts";
import type { RepositoryState } from "./survey.ts";

const COUNTS = [
  "filesWritten",
  "filesDeleted",
  "bytesWritten",
  "bytesFetched",
  "bytesDownloaded",
  "requests",
  "retries",
] as const;

/** What `eachRepository` gives. */
type Results<Result> = readonly { release: RepositoryRelease; result: Result }[];

export type Outcome = Partial<Counts> & { version: string | undefined; straysDeleted?: string[] };

function sumCounts(parts: readonly Partial<Counts>[]): Counts {
  return Object.fromEntries(COUNTS.map((key) => [key, sumOf(parts, (part) => part[key] ?? 0)])) as unknown as Counts;
}

function straysDeletedBy(parts: Results<{ straysDeleted?: string[] } | undefined>): { straysDeleted?: string[] } {
  const paths = parts.flatMap(({ release: { folder }, result }) =>
    (result?.straysDeleted ?? []).map((path) => joinPath(folder, path)),
  );
  return paths.length > 0 ? { straysDeleted: paths } : {};
}

/** A chosen repository without an outcome was left as it is. */
export function resultOf(repositories: readonly RepositoryState[], results: Results<Outcome | undefined>): GameResult {
  const outcomes = new Map(results.map(({ release, result }) => [release, result]));
  const rows = repositories
    .filter(({ isChosen }) => isChosen)
    .map(({ release, installed }): RepositoryResult => {
      const outcome = outcomes.get(release) ?? { version: installed.journal ? undefined : installed.version };
      return { name: release.name, from: installed.version, version: outcome.version, ...sumCounts([outcome]) };
    });
  const available = repositories.filter(({ isChosen }) => !isChosen).map(({ release }) => release.name);
  const unfinished = repositories
    .filter(({ release, installed, isChosen }) => isChosen && installed.journal && !outcomes.has(release))
    .map(({ release }) => release.name);
  return {
    ...sumCounts(rows),
    repositories: rows,
    available,
    ...(unfinished.length > 0 && { unfinished }),
    ...straysDeletedBy(results),
  };
}

export function joinPreviews(previews: Results<Preview>): GamePreview {
  const fromRoot = <Item extends { path: string }>(pick: (preview: Preview) => Item[]): Item[] =>
    previews.flatMap(({ release, result }) =>
      pick(result).map((item) => ({ ...item, path: joinPath(release.folder, item.path) })),
    );
  return {
    deletes: previews.flatMap(({ release, result }) => result.deletes.map((path) => joinPath(release.folder, path))),
    ...straysDeletedBy(previews),
    writes: fromRoot(({ writes }) => writes),
    fetches: previews.flatMap(({ release, result }) =>
      result.fetches.map(({ patch, bytes }) => ({ patch: `${release.name}/${patch}`, bytes })),
    ),
    bytesToWrite: sumOf(previews, ({ result }) => result.bytesToWrite),
    bytesToFetch: sumOf(previews, ({ result }) => result.bytesToFetch),
    blocked: fromRoot(({ blocked = [] }) => blocked),
  };
}
