import { isOlder } from "@zipatch/format/internal";
import type { GameStatus, RepositoryStatus } from "./results.ts";
import { isCurrent, type RepositoryState } from "./survey.ts";

function stateOf(repository: RepositoryState): RepositoryStatus["state"] {
  const { release, installed, decision, isChosen } = repository;
  if (isCurrent(repository)) return "current";
  if (!installed.isPresent) return isChosen ? "missing" : "available";
  if (installed.journal) return "unfinished";
  const isBehind =
    decision.finding === "trusted" || isOlder(decision.lastGoodVersion ?? "", release.chain.latest ?? "");
  return isBehind ? "outdated" : "unknown";
}

/** `bytesLeft` has the downloads of the repositories for which more is known than the release says. */
export function statusOf(
  repositories: readonly RepositoryState[],
  bytesLeft?: Map<RepositoryState, number | undefined>,
): GameStatus {
  const rows = repositories.map((repository): RepositoryStatus => {
    const { release, installed, decision } = repository;
    return {
      name: release.name,
      state: stateOf(repository),
      installed: installed.version,
      latest: release.chain.latest ?? installed.version ?? "",
      downloadBytes:
        release.chain.patches.length === 0
          ? undefined
          : (bytesLeft?.get(repository) ?? release.downloadAfter(decision.firstPatch)),
    };
  });
  const due = rows.filter((row, index) => repositories[index].isChosen && row.state !== "current");
  const downloadBytes = due.reduce((sum, row) => sum + (row.downloadBytes ?? Number.NaN), 0);
  return {
    isCurrent: due.length === 0,
    downloadBytes: Number.isNaN(downloadBytes) ? undefined : downloadBytes,
    repositories: rows,
  };
}
