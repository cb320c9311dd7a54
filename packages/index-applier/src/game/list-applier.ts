import { invalidField, type Run, sumOf } from "@zipatch/common";
import { beginsHistory, type ListedPatch, repositoryOfPath } from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import { threadsFor } from "@zipatch/workers";
import type { InstallRun } from "../install/install.ts";
import { Workspace } from "../install/workspace.ts";
import { applyChain } from "../sequential/apply-patches.ts";
import type { PatchesResult } from "../sequential/options.ts";
import { PatchFeed } from "../sequential/patch-feed.ts";
import { patchFromFeed } from "../sequential/patch-input.ts";
import type { BeforeCommitHook } from "../sequential/version-trackers.ts";
import type { GameRoot, RepositoryPlace } from "./game-root.ts";
import { listRepositoryFiles } from "./repository-files.ts";

/** The rows of a list that one repository needs. */
export interface ListedWork {
  place: RepositoryPlace;
  rows: readonly ListedPatch[];
  /** `now` if the repository is empty, and `earlier` if it was empty when an unfinished run began. */
  wasEmpty: "now" | "earlier" | undefined;
  /** Whether the rows are applied whatever the journal says. */
  isTrusted: boolean;
}

/** All parts of a split patch list the size after the last part. So the size of an earlier part says nothing. */
const listedSizeOf = ({ version, installedSize = 0 }: ListedPatch): number =>
  version.startsWith("H") ? 0 : installedSize;

/**
 * A list may lack earlier patches, and cannot compare files. The only sign is a repository that ends up smaller than
 * the list says. A new install then gets no version, and an older one gets a warning.
 */
function sizeCheck({ place, rows, wasEmpty }: ListedWork, folder: string, run: Run): BeforeCommitHook {
  let isComplete = wasEmpty === undefined || beginsHistory(rows[0].name);
  return async (index, written) => {
    const isLast = index === rows.length - 1;
    if (isComplete && !isLast) return true;
    // An earlier run may have written files outside the repository's folders, so all files without an owner count.
    const mayOwn = (key: string): boolean => written.has(key) || (wasEmpty !== "now" && !repositoryOfPath(key));
    const files = await listRepositoryFiles(place.name, Workspace.forReading(folder, run), mayOwn);
    const size = sumOf(files.values(), (bytes) => bytes);
    const listed = isLast ? listedSizeOf(rows[index]) : (rows[index].installedSize ?? 0);
    isComplete ||= size >= listed;
    if (size >= listed || !isLast) return isComplete;
    const finding = `has ${size} bytes, and the list says ${listed}`;
    if (wasEmpty) {
      return invalidField(
        "patch list",
        `the new install ${finding}, so the list lacks earlier patches. No version is kept.`,
      );
    }
    run.warn(`${place.name} ${finding}. Files may be missing, which a repair would mend.`);
    return true;
  };
}

/** Streams the rows of several repositories into a root, downloading ahead from one into the next. */
export class ListApplier {
  readonly #root: GameRoot;
  readonly #rows: readonly ListedPatch[];
  readonly #feed: PatchFeed;

  /** `source` has the patches of all the rows, in their order. */
  constructor(root: GameRoot, rows: readonly ListedPatch[], source: PatchSource) {
    threadsFor(
      root.run,
      sumOf(rows, ({ length }) => length),
    );
    this.#root = root;
    this.#rows = rows;
    this.#feed = new PatchFeed(rows, source, root.run);
  }

  /** Runs the work that applies the rows. If that stops, what has been downloaded and not applied is kept. */
  whileApplying<T>(work: () => Promise<T>): Promise<T> {
    return this.#feed.whileReading(work);
  }

  apply(work: ListedWork, run: InstallRun): Promise<PatchesResult> {
    const { place, rows, wasEmpty, isTrusted } = work;
    const folder = this.#root.pathOf(place);
    const chain = rows.map((row) => patchFromFeed(this.#feed, this.#rows.indexOf(row), row));
    const state = { repository: place.name, from: wasEmpty === "now" ? "none" : undefined, isTrusted };
    const rules = { autoResume: true, ignoreMissing: true, beforeCommit: sizeCheck(work, folder, run) };
    return Workspace.whileLocked(folder, run, (workspace) => applyChain(chain, workspace, { ...state, ...rules }));
  }
}
