import { readFile, stat } from "node:fs/promises";
import {
  concat,
  decodePlan,
  decodeText,
  decodeTrustedPlan,
  LIMITS,
  type ListedPatch,
  locate,
  type Plan,
  parsePatchList,
  requireInteger,
  withIo,
} from "@zipatch/format/internal";
import { streamUrl } from "../http/download.ts";
import { HttpFailure, networkError, parseUrl, printable } from "../http/failures.ts";
import type { HttpOptions } from "../http/options.ts";
import { withNodeFetch } from "./node-fetch.ts";
import { streamFile } from "./patch-files.ts";

export interface LoadOptions extends HttpOptions {
  signal?: AbortSignal;
}

const MOST_LIST_BYTES = 64 * 2 ** 20;
const PEEK_BYTES = 4096;

export const isUrl = (location: string): boolean => /^https?:\/\//i.test(location);

const describeLocation = (location: string): string => (isUrl(location) ? printable(parseUrl(location)) : location);

/** A small file, from a path or a URL. */
async function loadBytes(location: string, mostBytes: number, options: LoadOptions = {}): Promise<Uint8Array> {
  const checkSize = (size = 0): void => requireInteger(`size of ${describeLocation(location)}`, size, 0, mostBytes);
  if (!isUrl(location)) {
    return withIo("read", location, async () => {
      checkSize((await stat(location)).size);
      return readFile(location);
    });
  }
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of streamUrl(location, withNodeFetch({ ...options, onLength: checkSize }))) {
    size += piece.length;
    checkSize(size);
    pieces.push(piece);
  }
  const bytes = concat(pieces);
  if (!/^\s*<(!doctype|html|head|body|\?xml)/i.test(decodeText(bytes.subarray(0, PEEK_BYTES)))) return bytes;
  const failure = new HttpFailure("the server sends a web page, perhaps for logging in", { status: 200 });
  throw networkError(parseUrl(location), failure, 1);
}

/** Reads and checks a plan, or an XIVLauncher index, from a path or a URL. `trust` is a public key in PEM. */
export async function loadPlan(location: string, options: LoadOptions & { trust?: string } = {}): Promise<Plan> {
  const bytes = await loadBytes(location, LIMITS.planBytes, options);
  try {
    return options.trust === undefined ? decodePlan(bytes) : await decodeTrustedPlan(bytes, options.trust);
  } catch (error) {
    throw locate(error, describeLocation(location));
  }
}

/** Reads a patch list from a path or a URL. */
export async function loadPatchList(location: string, options: LoadOptions = {}): Promise<ListedPatch[]> {
  const bytes = await loadBytes(location, MOST_LIST_BYTES, options);
  try {
    return parsePatchList(bytes);
  } catch (error) {
    throw locate(error, describeLocation(location));
  }
}

export const streamLocation = (location: string, options: LoadOptions): AsyncGenerator<Uint8Array> =>
  isUrl(location) ? streamUrl(location, withNodeFetch(options)) : streamFile(location);

/** Enough of the start of a file or URL to tell what it is. */
export async function peek(location: string, options: LoadOptions): Promise<Uint8Array> {
  let head = new Uint8Array(0);
  for await (const piece of streamLocation(location, options)) {
    head = concat([head, piece.subarray(0, PEEK_BYTES - head.length)]);
    if (head.length === PEEK_BYTES) break;
  }
  return head;
}
