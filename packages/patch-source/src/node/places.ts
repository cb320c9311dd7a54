import { statSync } from "node:fs";
import { join } from "node:path";
import { invalidField, isUrl, type Run } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import { parseUrl } from "../http/failures.ts";
import { urlInFolder } from "../http/http-source.ts";
import type { HttpOptions } from "../http/options.ts";
import { MirrorPatchSource } from "../mirror-source.ts";
import type { PatchSource } from "../patch-source.ts";
import { RateLimitedSource } from "../rate-limit.ts";
import { SplitSource } from "../split-source.ts";
import { FilePatchSource } from "./file-source.ts";
import { HttpPatchSource } from "./http-source.ts";

/** A patch, and where it may be. */
export interface PatchPlaces extends PatchInfo {
  /** The patch's own path or URL. Without one, only the copies can have it. */
  home?: string;
  /** Whether its URL is not the user's choice, and so gets none of the user's headers. */
  isForeign?: boolean;
  /** Where a copy of the site or the CDN has it, the likeliest first. */
  layouts: readonly string[];
  /** Whether another repository has a patch with the same name and length, and no digest tells them apart. */
  hasTwin?: boolean;
}

/**
 * The one rule for the user's headers, which may be credentials. They go to each URL that the user gave, or that a file
 * of the user's names. A list or channel on a server must not be able to send them elsewhere, so of the URLs that it
 * names, only those of its own origin get them. `namedAt` is the path or URL of the list or channel.
 */
export const isForeignTo = (namedAt: string | undefined, url: string): boolean =>
  isUrl(namedAt ?? "") && parseUrl(namedAt ?? "").origin !== parseUrl(url).origin;

/** How a patch is fetched from its own URL. */
export const httpFor = ({ isForeign }: Pick<PatchPlaces, "isForeign">, http?: HttpOptions): HttpOptions =>
  isForeign ? { ...http, headers: undefined } : { ...http };

/** A server gets fewer tries if there is another to fall back on. */
export const TRIES_BEFORE_NEXT_SERVER = 4;

function sizeOfFile(path: string): number | undefined {
  try {
    return statSync(path).size;
  } catch {
    return undefined;
  }
}

/**
 * Gives the path or URL of a patch in a copy. A folder may also have the patch at its top, without the layout's
 * folders.
 */
export function findCopy(copy: string, { name, length, layouts, hasTwin }: PatchPlaces): string {
  if (isUrl(copy)) return urlInFolder(copy, ...layouts[0].split("/")).href;
  if (/^[a-z][a-z0-9+.-]+:\/\//i.test(copy)) throw invalidField("source", "it is neither a folder nor an http(s) URL.");
  const paths = layouts.map((layout) => join(copy, layout));
  const atTop = join(copy, name);
  const sizeAtTop = hasTwin ? undefined : sizeOfFile(atTop);
  const isAtTop = sizeAtTop !== undefined && sizeAtTop === (length ?? sizeAtTop);
  return paths.find((path) => sizeOfFile(path) !== undefined) ?? (isAtTop ? atTop : paths[0]);
}

function openAt(locations: readonly string[], patches: readonly PatchPlaces[], http: HttpOptions): PatchSource {
  const location = (_: PatchInfo, index: number): string => locations[index];
  return isUrl(locations[0] ?? "")
    ? new HttpPatchSource(location, patches, http)
    : new FilePatchSource(location, patches);
}

/** One source for each kind of home: files, the user's own servers, and others. */
function openHomes(patches: readonly PatchPlaces[], http: HttpOptions): PatchSource {
  const kindOf = ({ home = "", isForeign }: PatchPlaces): string =>
    isUrl(home) ? `server ${isForeign === true}` : "file";
  const sources = new Map<string, PatchSource>();
  for (const patch of patches) {
    if (sources.has(kindOf(patch))) continue;
    // Patches of the other kinds are never read from this source, so they get a placeholder.
    const homes = patches.map((other) => (kindOf(other) === kindOf(patch) ? other : patch).home ?? "");
    sources.set(kindOf(patch), openAt(homes, patches, httpFor(patch, http)));
  }
  const routes = patches.map((patch) => sources.get(kindOf(patch)) as PatchSource);
  return sources.size === 1 ? routes[0] : new SplitSource(routes);
}

/** A copy that lacks a patch is passed over in silence, so a mistyped folder would never be noticed. */
export function warnOfMissingFolders(copies: readonly string[], run: Run): void {
  for (const copy of copies.filter((each) => !each.includes("://") && sizeOfFile(each) === undefined)) {
    run.warn(`The source folder ${copy} does not exist, so nothing can come from it. Check its path.`);
  }
}

/** The patches from `copies`, which are folders or base URLs, and failing those from their homes. */
export function openLocated(
  patches: readonly PatchPlaces[],
  copies: readonly string[],
  http: HttpOptions = {},
): PatchSource {
  const hasHomes = patches.some(({ home }) => home !== undefined);
  const hasRemoteHomes = patches.some(({ home = "" }) => isUrl(home));
  const sources = copies.map((copy, index) => {
    if (isUrl(copy)) parseUrl(copy);
    const hasServerBehind = hasRemoteHomes || copies.slice(index + 1).some(isUrl);
    const tries = hasServerBehind ? TRIES_BEFORE_NEXT_SERVER : http.tries;
    return openAt(
      patches.map((patch) => findCopy(copy, patch)),
      patches,
      { ...http, tries, hasFallback: hasServerBehind },
    );
  });
  if (hasHomes) sources.push(openHomes(patches, http));
  const source = sources.length === 1 ? sources[0] : new MirrorPatchSource(sources);
  // Limit local reads only if there is no server. The folder may then be a network share, and otherwise it is a cache.
  const isAllLocal = !hasRemoteHomes && !copies.some(isUrl);
  return http.rateLimit && isAllLocal ? new RateLimitedSource(source, http.rateLimit) : source;
}
