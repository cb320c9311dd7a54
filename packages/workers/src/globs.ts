import { invalidField, pathKey } from "@zipatch/common";

/** A test for the paths that a glob takes, in any letter case. One without wildcards also takes all that is below it. */
export async function matcherFor(option: string, glob: string): Promise<(path: string) => boolean> {
  // Loaded only here, to keep start-up short.
  const { default: picomatch } = await import("picomatch");
  try {
    const matches = picomatch(glob, { nocase: true, dot: true });
    const folder = `${pathKey(glob)}/`;
    return (path) => matches(path) || `${pathKey(path)}/`.startsWith(folder);
  } catch {
    throw invalidField(option, `"${glob}" is not a glob.`);
  }
}

/** The globs in one spelling and order, so that two lists can be compared. */
export const canonicalGlobs = (only: readonly string[] = []): string[] =>
  [...new Set(only.map((glob) => glob.replaceAll("\\", "/").replace(/^(\.\/)+|(?<=.)\/+$/g, "")))].sort();
