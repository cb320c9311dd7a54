import { joinPath, type Run } from "@zipatch/common";
import { isVersionFileOf, type Plan } from "@zipatch/format/internal";
import { canonicalGlobs, matcherFor } from "@zipatch/workers";

export interface SelectionOptions {
  /** Globs that limit the run to some files. A pattern without wildcards also takes all that is below it. */
  only?: readonly string[];
}

export interface SelectionChoices extends SelectionOptions {
  /** The install's folder below a game's root, where the globs are relative to that. */
  folderInRoot?: string;
}

/** The part of an install that a run may touch. */
export interface Selection {
  /** In a fixed form, so that two can be compared; empty for the whole install. */
  globs: string[];
  /** For deletes and folders. */
  includes(path: string): boolean;
  /** For a plan's targets. A version file is never one, because it is written last. */
  includesTarget(path: string): boolean;
}

/** By each glob in its fixed form, a test for the paths that it takes. */
export async function matchersFor(
  only: readonly string[] | undefined,
): Promise<Map<string, (path: string) => boolean>> {
  const matchers = new Map<string, (path: string) => boolean>();
  for (const glob of canonicalGlobs(only)) matchers.set(glob, await matcherFor("only", glob));
  return matchers;
}

export async function selectFiles(plan: Plan, { only, folderInRoot }: SelectionChoices, run: Run): Promise<Selection> {
  const isVersionFile = isVersionFileOf(plan.versionFile);
  const matchers = await matchersFor(only);
  const globs = [...matchers.keys()];
  if (globs.length === 0) return { globs, includes: () => true, includesTarget: (path) => !isVersionFile(path) };
  // Below a root, a glob may well be meant for another repository.
  for (const [glob, matches] of folderInRoot === undefined ? matchers : []) {
    if (!plan.targets.some(({ path }) => matches(path))) run.warn(`No file of the plan matches "${glob}".`);
  }
  const tests = [...matchers.values()];
  // A run on some files does not write the version file, so it must not delete that either.
  const includes = (path: string): boolean =>
    !isVersionFile(path) && tests.some((matches) => matches(joinPath(folderInRoot ?? "", path)));
  return { globs, includes, includesTarget: includes };
}
