import { invalidField, type RunOptions, sumOf } from "@zipatch/common";
import { beginsHistory, type ListedPatch, repositoryOfPath } from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import { type ThreadOptions, withPool } from "@zipatch/workers";
import type { InstallOptions } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import { applyChain } from "../sequential/apply-patches.ts";
import type { Vouch } from "../sequential/ledger.ts";
import type { PatchesResult } from "../sequential/options.ts";
import { PatchFeed } from "../sequential/patch-feed.ts";
import { linkToFeed } from "../sequential/patch-input.ts";
import type { GameRoot, RepositoryPlace } from "./game-root.ts";
import { listRepositoryFiles } from "./repository-files.ts";

/** The rows of a list that one repository needs. */
export interface ListedWork {
  place: RepositoryPlace;
  rows: readonly ListedPatch[];
  /** `now`: it has nothing. `earlier`: it had nothing when a run that is unfinished began. */
  wasEmpty: "now" | "earlier" | undefined;
  /** Whether the rows are applied whatever the journal says. */
  isBelieved: boolean;
}

type ListedOptions = RunOptions & ThreadOptions & InstallOptions;

/** The parts of a split patch all list the size after the last, so a list that ends in an earlier one says nothing. */
const listedSizeOf = ({ version, installedSize = 0 }: ListedPatch): number =>
  version.startsWith("H") ? 0 : installedSize;

/** A list cannot scan, so a repository's size is all that shows that it lacked earlier patches. */
function sizeCheck({ place, rows, wasEmpty }: ListedWork, folder: string, options: ListedOptions): Vouch {
  let isVouchedFor = wasEmpty === undefined || beginsHistory(rows[0].name);
  return async (index, written) => {
    const isLast = index === rows.length - 1;
    if (isVouchedFor && !isLast) return true;
    // What an earlier run wrote outside the repository's own folders is not known any more.
    const mayOwn = (key: string): boolean => written.has(key) || (wasEmpty !== "now" && !repositoryOfPath(key));
    const files = await listRepositoryFiles(
      place.name,
      new Workspace(openInstall(folder, { followLinks: true })),
      options,
      mayOwn,
    );
    const size = sumOf(files.values(), (bytes) => bytes);
    const listed = isLast ? listedSizeOf(rows[index]) : (rows[index].installedSize ?? 0);
    isVouchedFor ||= size >= listed;
    if (size >= listed || !isLast) return isVouchedFor;
    const finding = `has ${size} bytes, and the list says ${listed}`;
    if (wasEmpty) {
      return invalidField(
        "patch list",
        `the new install ${finding}, so the list lacks earlier patches. No version is kept.`,
      );
    }
    options.onWarning?.(`${place.name} ${finding}. Files may be missing, which a repair would mend.`);
    return true;
  };
}

/**
 * Streams the rows of several repositories into a root, downloading ahead from one into the next.
 * `source` has all their patches, in that order. `around` wraps the run on each, and gives it its options.
 */
export function applyListed(
  root: GameRoot,
  works: readonly ListedWork[],
  source: PatchSource,
  options: ListedOptions,
  around: (work: ListedWork, apply: (own: RunOptions) => Promise<PatchesResult>) => Promise<void>,
): Promise<void> {
  const allRows = works.flatMap(({ rows }) => rows);
  return withPool(
    sumOf(allRows, ({ length }) => length),
    options,
    async (pool) => {
      const feed = new PatchFeed(allRows, source, pool, options);
      const applyWork = async (work: ListedWork, own: RunOptions): Promise<PatchesResult> => {
        const { place, rows, wasEmpty, isBelieved } = work;
        const folder = root.pathOf(place);
        const chain = rows.map((row) => linkToFeed(feed, allRows.indexOf(row), row));
        const settings = { repository: place.name, from: wasEmpty === "now" ? "none" : undefined, isBelieved };
        const rules = { autoResume: true, ignoreMissing: true, vouch: sizeCheck(work, folder, options) };
        const workspace = await Workspace.lock(openInstall(folder, options), options);
        return workspace.closeAfter(() =>
          applyChain(chain, workspace, { ...options, ...own, ...settings, ...rules, pool }),
        );
      };
      try {
        for (const work of works) await around(work, (own) => applyWork(work, own));
      } finally {
        await feed.close();
      }
    },
  );
}
