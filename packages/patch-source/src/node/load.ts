import { randomUUID } from "node:crypto";
import { readFile, stat } from "node:fs/promises";
import { basename } from "node:path";
import {
  decodeText,
  hasCode,
  invalidField,
  isUrl,
  LIMITS,
  nameOf,
  type Run,
  systemCode,
  withErrorContext,
  withIo,
  withRun,
} from "@zipatch/common";
import {
  decodePlanInSteps,
  decodeSignedPlan,
  type ListedPatch,
  type Plan,
  parsePatchList,
} from "@zipatch/format/internal";
import { networkError, parseUrl, printable, wrongContentFailure } from "../http/failures.ts";
import type { HttpOptions } from "../http/options.ts";
import { mayRefuseRanges } from "../http/remote-file.ts";
import { type HttpRun, type StreamOptions, streamLocation } from "./stream.ts";

export interface LoadOptions extends HttpOptions {
  signal?: AbortSignal;
  onWarning?: (message: string) => void;
}

export const describeLocation = (location: string): string =>
  isUrl(location) ? printable(parseUrl(location)) : location;

export interface LoadSettings extends StreamOptions {
  /** The start of the file, from a download that was stopped. */
  begun?: Uint8Array;
  /** Gets all that has arrived so far, after each piece. */
  onBytes?(bytes: Uint8Array): void;
}

/** A small file, from a path or a URL. Gives `undefined` if it has more than `maxBytes`. */
export async function loadAtMost(
  location: string,
  maxBytes: number,
  run: HttpRun,
  http?: LoadSettings,
): Promise<Uint8Array | undefined> {
  if (!isUrl(location)) {
    return withIo("read", location, async () =>
      (await stat(location)).size > maxBytes ? undefined : readFile(location),
    );
  }
  let mayBeMixed = false;
  const onEtagChange = (): void => {
    mayBeMixed = true;
  };
  const bytes = await downloadAtMost(location, maxBytes, run, { ...http, onEtagChange });
  // A resumed download may join two versions of the file, and a list has no digest to detect that, so download it once
  // more. Accept the second copy even if it was resumed too, since each server of a farm may have an ETag of its own.
  return mayBeMixed ? downloadAtMost(location, maxBytes, run, http) : bytes;
}

/** Some stores answer 403 for a file that they do not have. */
const ABSENT_STATUSES = [403, 404, 410];

/** Whether a disk or a server has said that it has no such file, as opposed to failing. */
export function isAbsent(error: unknown): boolean {
  if (hasCode(error, "Network")) return ABSENT_STATUSES.includes(error.status ?? 0);
  return hasCode(error, "Io") && ["ENOENT", "ENOTDIR"].includes(systemCode(error.cause) ?? "");
}

/** The same URL with a query that no cache has seen. One that has a query stays as it is, since that may be signed. */
export function withFreshQuery(location: string): string {
  if (!isUrl(location) || parseUrl(location).search !== "") return location;
  return Object.assign(parseUrl(location), { search: `fresh=${randomUUID()}` }).href;
}

export const looksLikeWebPage = (bytes: Uint8Array): boolean =>
  /^\s*<(!doctype|html|head|body|\?xml)/i.test(decodeText(bytes.subarray(0, 4096)));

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
      const bytes = await loadAtMost(each, maxBytes, run, { canChange: true });
      if (bytes && !looksLikeWebPage(bytes)) return bytes;
    } catch (error) {
      const mayDislikeQuery = each !== location && hasCode(error, "Network") && mayRefuseRanges(error.status);
      if (!isAbsent(error) && !mayDislikeQuery) throw error;
    }
  }
  return undefined;
}

async function downloadAtMost(
  url: string,
  maxBytes: number,
  run: HttpRun,
  options?: LoadSettings,
): Promise<Uint8Array | undefined> {
  let announced: number | undefined;
  let bytes = options?.begun ?? new Uint8Array(0);
  let size = bytes.length;
  const onLength = (length: number | undefined): void => {
    announced = length;
  };
  for await (const piece of streamLocation(url, run, { ...options, start: size, onLength })) {
    if (Math.max(announced ?? 0, size + piece.length) > maxBytes) return undefined;
    if (size + piece.length > bytes.length) {
      const larger = new Uint8Array(Math.max(announced ?? 2 * size, size + piece.length));
      larger.set(bytes.subarray(0, size));
      bytes = larger;
    }
    bytes.set(piece, size);
    size += piece.length;
    options?.onBytes?.(bytes.subarray(0, size));
  }
  return bytes.subarray(0, size);
}

/** Like `loadAtMost`, for a file without a signature. A login page in its place is reported as that. */
export async function loadBytes(location: string, maxBytes: number, run: HttpRun): Promise<Uint8Array> {
  const bytes = await loadAtMost(location, maxBytes, run);
  if (!bytes) throw invalidField(`size of ${describeLocation(location)}`, `it is over ${maxBytes} bytes.`);
  if (looksLikeWebPage(bytes) && isUrl(location))
    throw networkError(parseUrl(location), wrongContentFailure("a web page"), 1);
  return bytes;
}

/** Puts the location in front of whatever `decode` throws. */
export const decodeFrom = <T>(location: string, decode: () => T | Promise<T>): Promise<T> =>
  withErrorContext(describeLocation(location), decode);

type Trust = string | readonly string[];

export const decodePlanFrom = (
  location: string,
  bytes: Uint8Array,
  trust: Trust | undefined,
  run: Run,
): Promise<Plan> =>
  decodeFrom(location, () =>
    trust === undefined ? run.complete(decodePlanInSteps(bytes)) : decodeSignedPlan(bytes, trust, run),
  );

/** Reads and checks a plan, or an XIVLauncher index, from a path or a URL. `trust` is one or more public keys in PEM. */
export function loadPlan(
  location: string,
  options: LoadOptions & { trust?: string | readonly string[] } = {},
): Promise<Plan> {
  return withRun({ location, options }, async (run) => {
    const bytes = await loadBytes(location, LIMITS.planBytes, run.child({ http: run.options }));
    return decodePlanFrom(location, bytes, run.options.trust, run);
  });
}

export async function readListAt(location: string, run: HttpRun): Promise<ListedPatch[]> {
  const bytes = await loadBytes(location, LIMITS.listBytes, run);
  return decodeFrom(location, () => parsePatchList(bytes));
}

/** Reads a patch list from a path or a URL. */
export function loadPatchList(location: string, options: LoadOptions = {}): Promise<ListedPatch[]> {
  return withRun({ location, options }, (run) => readListAt(location, run.child({ http: run.options })));
}

/** The last part of a path or a URL. */
export function fileNameOf(location: string): string {
  if (!isUrl(location)) return basename(location);
  const escaped = nameOf(parseUrl(location).pathname);
  try {
    return decodeURIComponent(escaped);
  } catch {
    return escaped;
  }
}
