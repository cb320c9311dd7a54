import { readFile, stat } from "node:fs/promises";
import { basename } from "node:path";
import {
  checkArguments,
  concat,
  decodeText,
  hasCode,
  invalidField,
  isUrl,
  LIMITS,
  locate,
  nameOf,
  systemCode,
  withIo,
  withPauses,
} from "@zipatch/common";
import { decodeTrustedPlan, decodingPlan, type ListedPatch, type Plan, parsePatchList } from "@zipatch/format/internal";
import { type StreamOptions, streamUrl } from "../http/download.ts";
import { impostorFailure, networkError, parseUrl, printable } from "../http/failures.ts";
import type { HttpOptions } from "../http/options.ts";
import { withNodeFetch } from "../socket/socket-fetch.ts";
import { streamFile } from "./patch-files.ts";

export interface LoadOptions extends HttpOptions {
  signal?: AbortSignal;
  onWarning?: (message: string) => void;
}

const PEEK_BYTES = 4096;

export const describeLocation = (location: string): string =>
  isUrl(location) ? printable(parseUrl(location)) : location;

/** A small file, from a path or a URL. Gives `undefined` if it has more than `mostBytes`. */
export async function loadAtMost(
  location: string,
  mostBytes: number,
  options: LoadOptions,
): Promise<Uint8Array | undefined> {
  if (!isUrl(location)) {
    return withIo("read", location, async () =>
      (await stat(location)).size > mostBytes ? undefined : readFile(location),
    );
  }
  let isStitched = false;
  const onStitched = (): void => {
    isStitched = true;
  };
  const bytes = await downloadAtMost(location, mostBytes, { ...options, onStitched });
  // A list has no digest that would show it to be half old and half new. On a farm, the second will do as it is.
  return isStitched ? downloadAtMost(location, mostBytes, options) : bytes;
}

/** Some stores answer 403 for a file that they do not have. */
const ABSENT_STATUSES = [403, 404, 410];

/** Whether a disk or a server has said that it has no such file, as opposed to failing. */
export function isAbsent(error: unknown): boolean {
  if (hasCode(error, "Network")) return ABSENT_STATUSES.includes(error.status ?? 0);
  return hasCode(error, "Io") && ["ENOENT", "ENOTDIR"].includes(systemCode(error.cause) ?? "");
}

/** Like `loadAtMost`, but it also gives `undefined` where there is no such file. */
export function loadIfPresent(
  location: string,
  mostBytes: number,
  options: LoadOptions,
): Promise<Uint8Array | undefined> {
  return loadAtMost(location, mostBytes, options).catch((error) =>
    isAbsent(error) ? undefined : Promise.reject(error),
  );
}

async function downloadAtMost(url: string, mostBytes: number, options: StreamOptions): Promise<Uint8Array | undefined> {
  let announced: number | undefined;
  let bytes = new Uint8Array(0);
  let size = 0;
  const onLength = (length: number | undefined): void => {
    announced = length;
  };
  for await (const piece of streamUrl(url, withNodeFetch({ ...options, onLength }))) {
    if (Math.max(announced ?? 0, size + piece.length) > mostBytes) return undefined;
    if (size + piece.length > bytes.length) {
      const larger = new Uint8Array(Math.max(announced ?? 2 * size, size + piece.length));
      larger.set(bytes.subarray(0, size));
      bytes = larger;
    }
    bytes.set(piece, size);
    size += piece.length;
  }
  return bytes.subarray(0, size);
}

/** Like `loadAtMost`, for a file that no signature vouches for: a login page in its place is called that. */
export async function loadBytes(location: string, mostBytes: number, options: LoadOptions): Promise<Uint8Array> {
  const bytes = await loadAtMost(location, mostBytes, options);
  if (!bytes) throw invalidField(`size of ${describeLocation(location)}`, `it is over ${mostBytes} bytes.`);
  const isWebPage = /^\s*<(!doctype|html|head|body|\?xml)/i.test(decodeText(bytes.subarray(0, PEEK_BYTES)));
  if (isWebPage && isUrl(location)) throw networkError(parseUrl(location), impostorFailure("a web page"), 1);
  return bytes;
}

/** Puts the location in front of whatever `decode` throws. */
export async function decodeFrom<T>(location: string, decode: () => T | Promise<T>): Promise<T> {
  try {
    return await decode();
  } catch (error) {
    throw locate(error, describeLocation(location));
  }
}

export function decodePlanFrom(
  location: string,
  bytes: Uint8Array,
  { trust, signal }: { trust?: string | readonly string[]; signal?: AbortSignal },
): Promise<Plan> {
  return decodeFrom(location, () =>
    trust === undefined ? withPauses(decodingPlan(bytes), signal) : decodeTrustedPlan(bytes, trust, { signal }),
  );
}

/** Reads and checks a plan, or an XIVLauncher index, from a path or a URL. `trust` is one or more public keys in PEM. */
export async function loadPlan(
  location: string,
  options: LoadOptions & { trust?: string | readonly string[] } = {},
): Promise<Plan> {
  checkArguments({ location, options });
  const bytes = await loadBytes(location, LIMITS.planBytes, options);
  return decodePlanFrom(location, bytes, options);
}

/** Reads a patch list from a path or a URL. */
export async function loadPatchList(location: string, options: LoadOptions = {}): Promise<ListedPatch[]> {
  checkArguments({ location, options });
  const bytes = await loadBytes(location, LIMITS.listBytes, options);
  return decodeFrom(location, () => parsePatchList(bytes));
}

export const streamLocation = (location: string, options: StreamOptions): AsyncGenerator<Uint8Array> =>
  isUrl(location) ? streamUrl(location, withNodeFetch(options)) : streamFile(location);

/** Enough of the start of a file or URL to tell what it is. */
export async function peek(location: string, options: StreamOptions): Promise<Uint8Array> {
  let head = new Uint8Array(0);
  for await (const piece of streamLocation(location, options)) {
    head = concat([head, piece.subarray(0, PEEK_BYTES - head.length)]);
    if (head.length === PEEK_BYTES) break;
  }
  return head;
}

/** The start of the patch at a URL, and its length if the server tells. */
export async function peekAtPatch(url: string, options: LoadOptions): Promise<{ head: Uint8Array; length?: number }> {
  let length: number | undefined;
  const onLength = (announced: number | undefined): void => {
    length = announced;
  };
  return { head: await peek(url, { ...options, onLength, mustBePatch: true, firstBytes: PEEK_BYTES }), length };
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
