import type { RunOptions } from "@zipatch/common";
import type { HttpOptions } from "@zipatch/patch-source";
import type { ThreadOptions } from "@zipatch/workers";
import type { PublishedSite } from "./published-site.ts";

/** One run of `publish`, as its steps see it. */
export interface Publishing extends RunOptions, ThreadOptions {
  site: PublishedSite;
  channel: string;
  replace: boolean;
  sources: readonly string[];
  http: HttpOptions;
  versionFile: string | undefined;
}

const MOST_NAMES_SHOWN = 5;

/** The names of patches or files, for a message. */
export function listNames(names: readonly string[]): string {
  const more = names.length - MOST_NAMES_SHOWN;
  return names.slice(0, MOST_NAMES_SHOWN).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
