import type { Run } from "@zipatch/common";
import type { PublishOptions } from "./publish.ts";
import type { PublishedSite } from "./published-site.ts";

/** One run of `publish`, with the site that it has read and the defaults of its options filled in. */
export type Publishing = Run<
  Omit<PublishOptions, "site"> &
    Required<Pick<PublishOptions, "channel" | "replace" | "sources">> & { site: PublishedSite }
>;

const MAX_NAMES_SHOWN = 5;

/** The names of patches or files, for a message. */
export function listNames(names: readonly string[]): string {
  const more = names.length - MAX_NAMES_SHOWN;
  return names.slice(0, MAX_NAMES_SHOWN).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
