import { invalidField, isVersionFileOf, type Plan, pathKey, type RunOptions } from "@zipatch/format/internal";

export interface SelectionOptions {
  /** Globs that limit the run to some files. A pattern without wildcards also takes all that is below it. */
  only?: readonly string[];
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

const canonicalGlobs = (only: readonly string[] = []): string[] =>
  [...new Set(only.map((glob) => glob.replaceAll("\\", "/").replace(/^(\.\/)+|(?<=.)\/+$/g, "")))].sort();

async function matcherFor(glob: string): Promise<(path: string) => boolean> {
  // Loaded only here, to keep start-up short.
  const { default: picomatch } = await import("picomatch");
  try {
    const [matches, folder] = [picomatch(glob, { nocase: true, dot: true }), `${pathKey(glob)}/`];
    return (path) => matches(path) || `${pathKey(path)}/`.startsWith(folder);
  } catch {
    throw invalidField("only", `"${glob}" is not a glob.`);
  }
}

export async function selectFiles(plan: Plan, { only, onWarning }: SelectionOptions & RunOptions): Promise<Selection> {
  const [globs, isVersionFile] = [canonicalGlobs(only), isVersionFileOf(plan.versionFile)];
  if (globs.length === 0) return { globs, includes: () => true, includesTarget: (path) => !isVersionFile(path) };
  const matchers = await Promise.all(globs.map(matcherFor));
  for (const [index, matches] of matchers.entries()) {
    if (!plan.targets.some(({ path }) => matches(path))) onWarning?.(`No file of the plan matches "${globs[index]}".`);
  }
  // Such a run does not write the version file, so it must not delete it.
  const includes = (path: string): boolean => !isVersionFile(path) && matchers.some((matches) => matches(path));
  return { globs, includes, includesTarget: includes };
}
