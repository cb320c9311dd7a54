import { readFile, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { decodeText, isUrl, LIMITS, type RunOptions, startsWith, utf8, withIo } from "@zipatch/common";
import { PATCH_MAGIC, type PatchInfo, type Plan } from "@zipatch/format/internal";
import {
  decodePlanFrom,
  type HttpOptions,
  type LoadOptions,
  loadAtMost,
  loadBytes,
  loadPlan,
  openLocated,
  type PatchSource,
  peek,
  RateLimit,
} from "@zipatch/patch-source/internal";
import { writeFileAtomically } from "@zipatch/workers";
import { UsageError } from "./command.ts";
import type { Flags } from "./options.ts";

export function httpOptionsOf({ header, connections, timeout, limitRate }: Flags): HttpOptions {
  return {
    headers: header,
    connections,
    timeout,
    rateLimit: limitRate === undefined ? undefined : new RateLimit(limitRate),
  };
}

export function loadOptionsOf(flags: Flags, { signal, onWarning }: RunOptions): LoadOptions {
  return { ...httpOptionsOf(flags), signal, onWarning };
}

/** The value of a flag that other commands take several times. */
export function theOnly(flag: string, values: string[] | undefined): string | undefined {
  if (values && values.length > 1) throw new UsageError(`--${flag} is given more than once.`);
  return values?.[0];
}

export async function readKeys(paths: string[] | undefined): Promise<string[] | undefined> {
  // The key itself would otherwise be printed, as a path that was not found.
  if (paths?.some((path) => path.includes("KEY-----"))) {
    throw new UsageError("Give the path of the key's file, not the key.");
  }
  return paths && Promise.all(paths.map(async (path) => decodeText(await withIo("read", path, () => readFile(path)))));
}

/** A build can take an hour, so a place where its result cannot go is found out first. */
export async function checkOutput(path: string): Promise<void> {
  await withIo("write", path, () => stat(dirname(path)));
  const isFile = (await stat(path).catch(() => undefined))?.isFile();
  if (isFile && startsWith(await peek(path, {}), PATCH_MAGIC)) {
    throw new UsageError(`${path} is a patch, and would be overwritten.`);
  }
}

export async function writePage(path: string, subject: string, page: string): Promise<void> {
  if (resolve(path) === resolve(subject)) throw new UsageError("--html names the file that it is about.");
  await checkOutput(path);
  await writeFileAtomically(path, [utf8(page)]);
}

export async function openPlan(location: string, flags: Flags, context: RunOptions): Promise<Plan> {
  return loadPlan(location, { ...loadOptionsOf(flags, context), trust: await readKeys(flags.trust) });
}

/** A plan or index, or else the bytes of what may describe a whole game. */
export async function openPlanOrGame(location: string, flags: Flags, context: RunOptions): Promise<Plan | Uint8Array> {
  const trust = await readKeys(flags.trust);
  const options = loadOptionsOf(flags, context);
  const bytes = trust
    ? await loadAtMost(location, LIMITS.planBytes, options)
    : await loadBytes(location, LIMITS.planBytes, options);
  // A signed plan that is served in a channel's place would escape its name and its date.
  const isChannelsPlace = trust !== undefined && /\.json($|\?)/i.test(location);
  if (!bytes || isChannelsPlace || /^\s*\{\s*"/.test(decodeText(bytes.subarray(0, 64)))) {
    return bytes ?? new Uint8Array(0);
  }
  return decodePlanFrom(location, bytes, { trust, signal: context.signal });
}

export function openSource(flags: Flags, patches: readonly PatchInfo[]): PatchSource {
  const copies = flags.source ?? [];
  if (copies.some((copy) => !isUrl(copy) && /^[a-z][a-z0-9+.-]+:\/\//i.test(copy))) {
    throw new UsageError("--source takes a folder or an http(s) URL.");
  }
  const places = patches.map((patch) => ({ ...patch, layouts: [patch.name] }));
  return openLocated(places, copies, httpOptionsOf(flags));
}
