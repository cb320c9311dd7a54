// Loads files that are read whole: channels, plans, lists and indexes. Unlike patches, these may be compressed on the
// way, and most may change under the same address, so they are asked for past any cache.

import { readFile, stat } from "node:fs/promises";
import { promisify } from "node:util";
import zlib from "node:zlib";
import {
  decodeText,
  hasCode,
  invalidField,
  isUrl,
  LIMITS,
  startsWith,
  systemCode,
  withErrorContext,
  withIo,
} from "@zipatch/common";
import { networkError, parseUrl, wrongContentFailure } from "../http/failures.ts";
import { mayRefuseRanges } from "../http/remote-file.ts";
import { describeLocation, isAbsent, withFreshQuery } from "./locations.ts";
import { type FirstAnswer, type HttpRun, peek, type StreamOptions, streamLocation } from "./stream.ts";

export interface LoadSettings extends StreamOptions {
  /** The start of the file, from a download that was stopped. */
  begun?: Uint8Array;
  /** Gets all that has arrived so far, after each piece. */
  onBytes?(bytes: Uint8Array): void;
}

export interface LoadedFile {
  bytes: Uint8Array;
  /** Where its address has redirected to. */
  movedTo?: string;
}

/** The most bytes that a file may have. It may depend on the file's first bytes, which tell its kind. */
type SizeLimit = number | ((head: Uint8Array) => number);

const limitOf = (limit: SizeLimit, head: Uint8Array): number => (typeof limit === "number" ? limit : limit(head));

/** Compression makes a file that is packed already a little longer. */
const withOverhead = (bytes: number): number => bytes + Math.ceil(bytes / 1000) + 2 ** 10;

const unzip = promisify(zlib.unzip);
const HEAD_BYTES = 2 ** 10;
const GZIP_MAGIC = Uint8Array.of(0x1f, 0x8b, 8);

/** How often a file is fetched before the publisher is blamed for it. */
export const TRIES_FOR_DAMAGE = 3;

/** A file from a path or a URL. Gives `undefined` if it is over the limit. */
export async function loadAtMost(
  location: string,
  limit: SizeLimit,
  run: HttpRun,
  settings?: LoadSettings,
): Promise<LoadedFile | undefined> {
  if (!isUrl(location)) {
    return withIo("read", location, async () => {
      const stats = await stat(location);
      const head = typeof limit === "number" || !stats.isFile() ? new Uint8Array(0) : (await peek(location, run)).head;
      return stats.size > limitOf(limit, head) ? undefined : { bytes: await readFile(location) };
    });
  }
  let mayBeMixed = false;
  const onEtagChange = (): void => {
    mayBeMixed = true;
  };
  const loaded = await downloadAtMost(location, limit, run, { ...settings, onEtagChange }).catch((error) => {
    // The file was replaced by one of another length while its download was broken.
    mayBeMixed = hasCode(error, "Network") && [200, 206, 416].includes(error.status ?? 0);
    if (!mayBeMixed) throw error;
    return undefined;
  });
  // A resumed download may join two versions of the file, and a list has no digest to detect that, so download it once
  // more. Accept the second copy even if it was resumed too, since each server of a farm may have an ETag of its own.
  return mayBeMixed ? downloadAtMost(location, limit, run, { ...settings, begun: undefined }) : loaded;
}

async function downloadAtMost(
  url: string,
  limit: SizeLimit,
  run: HttpRun,
  settings: LoadSettings,
): Promise<LoadedFile | undefined> {
  let answer: FirstAnswer = {};
  let bytes = settings.begun ?? new Uint8Array(0);
  let size = bytes.length;
  let maxBytes: number | undefined;
  const onAnswer = (first: FirstAnswer): void => {
    answer = first;
  };
  for await (const piece of streamLocation(url, run, { ...settings, start: size, mayBeCompressed: true, onAnswer })) {
    maxBytes ??= limitOf(limit, piece);
    if (Math.max(answer.length ?? 0, size + piece.length) > withOverhead(maxBytes)) return undefined;
    if (size + piece.length > bytes.length) {
      const larger = new Uint8Array(Math.max(answer.length ?? 2 * size, size + piece.length));
      larger.set(bytes.subarray(0, size));
      bytes = larger;
    }
    bytes.set(piece, size);
    size += piece.length;
    settings.onBytes?.(bytes.subarray(0, size));
  }
  const plain = await decompress(bytes.subarray(0, size), answer.compression, limit);
  return plain && plain.length <= limitOf(limit, plain) ? { bytes: plain, movedTo: answer.movedTo } : undefined;
}

/**
 * A store sends a file as it was uploaded, whatever the client accepts. Bytes that do not decompress are given as they
 * are: a `fetch` of the user's has decompressed them already, and damage is found by whoever reads them.
 */
async function decompress(
  bytes: Uint8Array,
  compression: string | undefined,
  limit: SizeLimit,
): Promise<Uint8Array | undefined> {
  const isGzip = startsWith(bytes, GZIP_MAGIC);
  if (!isGzip && compression !== "br" && compression !== "deflate") return bytes;
  const decode = isGzip || compression === "deflate" ? unzip : promisify(zlib.brotliDecompress);
  try {
    // The file's kind sets its limit, so its start is decompressed first.
    const finishFlush = decode === unzip ? zlib.constants.Z_SYNC_FLUSH : zlib.constants.BROTLI_OPERATION_FLUSH;
    const head = await decode(bytes.subarray(0, HEAD_BYTES), { finishFlush, maxOutputLength: LIMITS.channelBytes });
    return await decode(bytes, { maxOutputLength: Math.max(1, limitOf(limit, head)) });
  } catch (error) {
    return systemCode(error) === "ERR_BUFFER_TOO_LARGE" ? undefined : bytes;
  }
}

export const looksLikeWebPage = (bytes: Uint8Array): boolean =>
  /^\s*<(!doctype|!--|html|head|body|meta|script|title|\?xml)/i.test(decodeText(bytes.subarray(0, 4096)));

/** A hotel or a campus answers every address with its own page until the player has logged in. */
export const PAGE_IN_ITS_PLACE =
  "a web page came in its place, perhaps this network's login page. Log in with a browser, or check the address";

/**
 * Loads a file of a deployed site as its origin has it now, or gives `undefined` if there is none. CDNs ignore a client's
 * `Cache-Control`, so the URL gets a new query too. Some hosts answer a missing file with a web page.
 */
export async function loadPastCaches(
  location: string,
  maxBytes: number,
  run: HttpRun,
): Promise<Uint8Array | undefined> {
  for (const each of new Set([withFreshQuery(location), location])) {
    try {
      const bytes = (await loadAtMost(each, maxBytes, run, { canChange: true }))?.bytes;
      if (bytes && !looksLikeWebPage(bytes)) return bytes;
    } catch (error) {
      const mayDislikeQuery = each !== location && hasCode(error, "Network") && mayRefuseRanges(error.status);
      if (!isAbsent(error) && !mayDislikeQuery) throw error;
    }
  }
  return undefined;
}

/** Like `loadAtMost`, for a file without a signature. A login page in its place is reported as that. */
export async function loadUnsigned(location: string, limit: SizeLimit, run: HttpRun): Promise<LoadedFile> {
  const loaded = await loadAtMost(location, limit, run, { canChange: true });
  if (!loaded) {
    const most = typeof limit === "number" ? `${limit} bytes` : "the limit for its kind";
    throw invalidField(`size of ${describeLocation(location)}`, `it is over ${most}.`);
  }
  if (looksLikeWebPage(loaded.bytes) && isUrl(location))
    throw networkError(parseUrl(location), wrongContentFailure("a web page"), 1);
  return loaded;
}

/** Like `loadAtMost`, for a signed file. One that is too large counts as empty, and so fails its signature. */
export const loadSigned = async (location: string, limit: SizeLimit, run: HttpRun): Promise<LoadedFile> =>
  (await loadAtMost(location, limit, run, { canChange: true })) ?? { bytes: new Uint8Array(0) };

const DAMAGE_CODES = ["BadSignature", "InvalidField", "InvalidMagic", "ChecksumMismatch", "Decompress"] as const;

/**
 * Decodes a file, and loads it again if that fails, since it may have been cut or damaged on the way. `first` is the file
 * as the caller has loaded it already.
 */
export async function decodeOrReload<T>(
  location: string,
  load: () => Promise<LoadedFile>,
  decode: (file: LoadedFile) => T | Promise<T>,
  first?: LoadedFile,
): Promise<T> {
  for (let tries = 1, file = first ?? (await load()); ; tries++, file = await load()) {
    try {
      return await withErrorContext(describeLocation(location), () => decode(file));
    } catch (error) {
      const isPage = hasCode(error, "BadSignature") && looksLikeWebPage(file.bytes);
      if (isPage) error.message = `${describeLocation(location)}: ${PAGE_IN_ITS_PLACE}.`;
      if (
        isPage ||
        !isUrl(location) ||
        tries === TRIES_FOR_DAMAGE ||
        !DAMAGE_CODES.some((code) => hasCode(error, code))
      )
        throw error;
    }
  }
}
