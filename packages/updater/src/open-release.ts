import { decodeText, invalidField, LIMITS, ZiPatchError } from "@zipatch/common";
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
  decodeOrReload,
  fileNameOf,
  isForeignTo,
  type LoadedFile,
  loadUnsigned,
  openLocated,
  type PatchPlaces,
} from "@zipatch/patch-source/internal";
import { channelRelease } from "./channel-release.ts";
import { indexRelease } from "./index-release.ts";
import { listRelease } from "./list-release.ts";
import type { GameRun } from "./options.ts";
import type { GameRelease } from "./release.ts";

/** Tells a list's text from a path or URL. A list has a tab or a line end, or is empty, and a path never does. */
export const isListText = (from: string): boolean => /[\t\r\n]|^$/.test(from);

function releaseOfList(
  list: PatchList,
  location: string | undefined,
  { options: { sources = [], http } }: GameRun,
): GameRelease {
  const placesOf = ({ name, length, url, repository, sha1 }: ListedPatch): PatchPlaces => {
    const hasTwin =
      !sha1 && list.rows.some((row) => row.name === name && row.length === length && row.repository !== repository);
    const isForeign = isForeignTo(location, url);
    return { name, length, home: url, isForeign, hasTwin, layouts: layoutsOfUrl(url, name, repository) };
  };
  return listRelease(list, (rows) => openLocated(rows.map(placesOf), sources, http));
}

function recognise({ bytes, movedTo }: LoadedFile, location: string, run: GameRun): GameRelease {
  if (looksLikeChannel(bytes)) {
    throw new ZiPatchError("BadSignature", "A channel needs its publisher's public key. Give it with --trust.", {});
  }
  if (hasPlanMagic(bytes)) throw invalidField("from", "it is one repository's plan, which `zipatch apply` takes.");
  const text = decodeText(bytes).trim();
  const fields = parseJsonObject(text);
  // An empty list means that all is current, so an empty JSON file must not pass for one.
  const isJson = text === "" ? /\.json$/i.test(fileNameOf(location)) : /^[{[]/.test(text);
  if (!fields && isJson) {
    const problem = text === "" ? "it is empty, and should hold JSON" : "it is broken JSON, perhaps cut short";
    throw invalidField("from", `${problem}. Download it again, or tell whoever publishes it.`);
  }
  if (!fields) return releaseOfList(readPatchList(bytes), location, run);
  const gameRelease = indexRelease(fields, [location, movedTo ?? []].flat(), run);
  if (!gameRelease)
    throw invalidField("from", "it is neither a channel, nor a patch list, nor XIVLauncher's latest.json.");
  return gameRelease;
}

/** Reads `from` with one request if all is well, and recognises it by its content. */
export async function openRelease(run: GameRun): Promise<GameRelease> {
  const { from, trust, content } = run.options;
  if (typeof from !== "string" || isListText(from)) {
    if (trust !== undefined) throw badSignature("A patch list is not signed, and a key was given");
    const list = typeof from === "string" ? readPatchList(from) : { rows: from.map(checkListedPatch) };
    return releaseOfList(list, undefined, run);
  }
  if (trust === undefined) {
    const load = (): Promise<LoadedFile> => loadUnsigned(from, LIMITS.listBytes, run);
    return decodeOrReload(from, load, (file) => recognise(file, from, run), content);
  }
  return channelRelease(from, [trust].flat(), run);
}
