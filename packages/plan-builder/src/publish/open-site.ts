import { invalidField, isUrl, type Run, type RunOptions } from "@zipatch/common";
import { publicKeyOf } from "@zipatch/format/internal";
import { fileNameOf, folderOf, type HttpOptions } from "@zipatch/patch-source/internal";
import { PublishedSite } from "./published-site.ts";
import { readSite } from "./read-site.ts";
import { SiteFolder } from "./site-folder.ts";

/** What `publish` and `pruneSite` both take. */
export interface SiteOptions extends RunOptions {
  /** The folder that is uploaded as it is. */
  site: string;
  /** Ed25519 private keys in PEM, each of which signs the channel. */
  sign: string | readonly string[];
  /** Further public keys whose channels may be built on, as after a change of keys. */
  trust?: string | readonly string[];
  /** The URL of the deployed site. It is read in place of `site`, which gets only what must be uploaded. */
  onto?: string;
  /** Folders or base URLs that have copies of patches: those of a list, or those that the site's folder lacks. */
  sources?: readonly string[];
  http?: HttpOptions;
}

export function siteFolderAt(root: unknown): SiteFolder {
  if (typeof root !== "string" || root === "" || isUrl(root)) throw invalidField("site", "it is not a folder's path.");
  return new SiteFolder(root);
}

/** Locks the site's folder, reads the site, and runs `work` on it. `needed` are the channels that the run is about. */
export async function withSite<T>(
  run: Run<SiteOptions>,
  needed: readonly string[],
  work: (site: PublishedSite) => Promise<T>,
): Promise<T> {
  const { sign = "", trust = [], sources = [] } = run.options;
  const folder = siteFolderAt(run.options.site);
  const privateKeys = [sign].flat();
  const keys = [...(await Promise.all(privateKeys.map(publicKeyOf))), ...[trust].flat()];
  if (run.options.onto === "") throw invalidField("onto", "it is empty. Leave it out only for the very first release.");
  // A channel's URL is taken for that of its site.
  const onto =
    run.options.onto && (/\.json$/i.test(fileNameOf(run.options.onto)) ? folderOf(run.options.onto) : run.options.onto);
  return folder.whileLocked(async () => {
    const settings = { folder, needed, keys, sources, onto, run };
    return work(await new PublishedSite(await readSite(settings), settings, privateKeys).adoptChannels());
  });
}
