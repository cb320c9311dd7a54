import { decodeText, invalidField, isUrl, LIMITS, type RunOptions, ZiPatchError } from "@zipatch/common";
import {
  badSignature,
  checkListedPatch,
  hasPlanMagic,
  type ListedPatch,
  layoutsOfUrl,
  looksLikeChannel,
  type PatchList,
  parseJsonObject,
  readPatchList,
} from "@zipatch/format/internal";
import {
  decodeFrom,
  type HttpOptions,
  httpOfRun,
  loadAtMost,
  loadBytes,
  openLocated,
  type PatchPlaces,
  parseUrl,
  Site,
} from "@zipatch/patch-source/internal";
import { channelRelease } from "./channel-release.ts";
import { indexRelease } from "./index-release.ts";
import { listRelease } from "./list-release.ts";
import type { UpdaterOptions } from "./options.ts";
import type { Release } from "./release.ts";

/** No path or URL has a tab or a line end, or is empty, and every list is one of those. */
const isListText = (from: string): boolean => /[\t\r\n]|^$/.test(from);

function releaseOfList(
  list: PatchList,
  location: string | undefined,
  sources: readonly string[],
  http: HttpOptions,
): Release {
  // A server's list must not be able to send the user's credentials elsewhere.
  const origin = location !== undefined && isUrl(location) ? parseUrl(location).origin : undefined;
  const placesOf = ({ name, length, url, repository, sha1 }: ListedPatch): PatchPlaces => {
    const hasTwin =
      !sha1 && list.rows.some((row) => row.name === name && row.length === length && row.repository !== repository);
    const isForeign = origin !== undefined && origin !== parseUrl(url).origin;
    return { name, length, home: url, isForeign, hasTwin, layouts: layoutsOfUrl(url, name, repository) };
  };
  return listRelease(list, (rows) => openLocated(rows.map(placesOf), sources, http));
}

function recognise(bytes: Uint8Array, location: string, sources: readonly string[], http: HttpOptions): Release {
  if (looksLikeChannel(bytes)) {
    throw new ZiPatchError("BadSignature", "A channel needs its publisher's public key. Give it with --trust.", {});
  }
  if (hasPlanMagic(bytes)) throw invalidField("from", "it is one repository's plan, which `zipatch apply` takes.");
  const fields = parseJsonObject(decodeText(bytes));
  if (!fields) return releaseOfList(readPatchList(bytes), location, sources, http);
  const release = indexRelease(fields, { site: new Site(location, [], http), sources, http });
  if (!release) throw invalidField("from", "it is neither a channel, nor a patch list, nor XIVLauncher's latest.json.");
  return release;
}

/** Reads `from` with one request at most, and recognises it by its content. */
export async function openRelease(
  options: UpdaterOptions,
  { signal, onWarning }: Pick<RunOptions, "signal" | "onWarning">,
): Promise<Release> {
  const { from, trust, sources = [], content } = options;
  const http = httpOfRun({ http: options.http, onWarning });
  if (typeof from !== "string" || isListText(from)) {
    if (trust !== undefined) throw badSignature("A patch list is not signed, and a key was given");
    const list = typeof from === "string" ? readPatchList(from) : { rows: from.map(checkListedPatch) };
    return releaseOfList(list, undefined, sources, http);
  }
  if (trust === undefined) {
    const bytes = content ?? (await loadBytes(from, LIMITS.listBytes, { ...http, signal }));
    return decodeFrom(from, () => recognise(bytes, from, sources, http));
  }
  const bytes = content ?? (await loadAtMost(from, LIMITS.channelBytes, { ...http, signal }));
  return decodeFrom(from, () =>
    channelRelease(bytes ?? new Uint8Array(0), from, [trust].flat(), new Site(from, sources, http)),
  );
}
