import { readFile, stat } from "node:fs/promises";
import { dirname } from "node:path";
import {
  decodeText,
  PATCH_MAGIC,
  type PatchInfo,
  type Plan,
  type RunOptions,
  startsWith,
  withIo,
} from "@zipatch/format/internal";
import {
  FilePatchSource,
  type HttpOptions,
  HttpPatchSource,
  isUrl,
  loadPlan,
  MirrorPatchSource,
  type PatchSource,
  peek,
  RateLimit,
  RateLimitedSource,
} from "@zipatch/patch-source/internal";
import { UsageError } from "./command.ts";
import type { Flags } from "./options.ts";

/** A server with another behind it is given up on sooner. */
const TRIES_BEFORE_NEXT_SERVER = 4;

export function httpOptionsOf({ header, connections, timeout, limitRate }: Flags): HttpOptions {
  return {
    headers: header,
    connections,
    timeout,
    rateLimit: limitRate === undefined ? undefined : new RateLimit(limitRate),
  };
}

export async function readKey(path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  // The key itself would otherwise be printed, as a path that was not found.
  if (path.includes("KEY-----")) throw new UsageError("Give the path of the key's file, not the key.");
  return decodeText(await withIo("read", path, () => readFile(path)));
}

/** A build can take an hour, so a place where its result cannot go is found out first. */
export async function checkOutput(path: string): Promise<void> {
  await withIo("write", path, () => stat(dirname(path)));
  const isFile = (await stat(path).catch(() => undefined))?.isFile();
  if (isFile && startsWith(await peek(path, {}), PATCH_MAGIC))
    throw new UsageError(`${path} is a patch, and would be overwritten.`);
}

export async function openPlan(location: string, flags: Flags, { signal }: RunOptions): Promise<Plan> {
  return loadPlan(location, { ...httpOptionsOf(flags), signal, trust: await readKey(flags.trust) });
}

export function openSource(flags: Flags, patches: readonly PatchInfo[]): PatchSource {
  const [locations, http] = [flags.source ?? [], httpOptionsOf(flags)];
  const sources = locations.map((location, index): PatchSource => {
    if (isUrl(location)) {
      const tries = locations.slice(index + 1).some(isUrl) ? TRIES_BEFORE_NEXT_SERVER : undefined;
      return new HttpPatchSource(location, patches, { ...http, tries });
    }
    if (/^[a-z][a-z0-9+.-]+:\/\//i.test(location)) throw new UsageError("--source takes a folder or an http(s) URL.");
    const folder = new FilePatchSource(location, patches);
    // Beside a server, a folder is a cache and needs no limit. Alone, it may be a network share.
    return http.rateLimit && !locations.some(isUrl) ? new RateLimitedSource(folder, http.rateLimit) : folder;
  });
  return sources.length === 1 ? sources[0] : new MirrorPatchSource(sources);
}
