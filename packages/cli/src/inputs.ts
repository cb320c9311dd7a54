import { readFile, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { decodeText, isUrl, LIMITS, startsWith, utf8, withErrorContext, withIo } from "@zipatch/common";
import { hasPlanMagic, importKey, PATCH_MAGIC, type PatchInfo, type Plan } from "@zipatch/format/internal";
import {
  fileNameOf,
  type HttpRun,
  type LoadedFile,
  loadSigned,
  loadUnsigned,
  openLocated,
  type PatchSource,
  peek,
  readPlanAt,
} from "@zipatch/patch-source/internal";
import { writeFileAtomically } from "@zipatch/workers";
import { type CommandRun, UsageError } from "./command.ts";
import type { Flags } from "./options.ts";

/** Gives the one value of a flag that may be repeated for other commands, but not for this one. */
export function theOnly(flag: string, values: string[] | undefined): string | undefined {
  if (values && values.length > 1) throw new UsageError(`--${flag} is given more than once.`);
  return values?.[0];
}

async function readKey(given: string): Promise<string> {
  const variable = /^env:(.*)$/s.exec(given)?.[1];
  if (variable === undefined) return decodeText(await withIo("read", given, () => readFile(given)));
  // A CI system gives an empty text for a secret that is not set.
  if (!process.env[variable]?.trim())
    throw new UsageError(`The environment variable ${variable} should hold a key, and is empty or not set.`);
  return process.env[variable];
}

/** Each key is the path of a PEM file, or `env:NAME`. */
export async function readKeys(
  given: string[] | undefined,
  kind: "private" | "public" = "public",
): Promise<string[] | undefined> {
  if (given?.some((each) => each.includes("KEY-----")))
    throw new UsageError("Give the path of the key's file or env:NAME, and not the key itself.");
  const read = async (each: string): Promise<string> => {
    const key = await readKey(each);
    await withErrorContext(each, () => importKey(key, kind));
    return key;
  };
  return given && Promise.all(given.map(read));
}

/** Checks that the output can be written before a build starts, since a build can take an hour. */
export async function checkOutput(path: string, run: HttpRun): Promise<void> {
  await withIo("write", path, () => stat(dirname(path)));
  const isFile = (await stat(path).catch(() => undefined))?.isFile();
  if (isFile && startsWith((await peek(path, run)).head, PATCH_MAGIC)) {
    throw new UsageError(`${path} is a patch, and would be overwritten.`);
  }
}

export async function writePage(path: string, subject: string, page: string, run: HttpRun): Promise<void> {
  if (resolve(path) === resolve(subject)) throw new UsageError("--html names the file that it is about.");
  await checkOutput(path, run);
  await writeFileAtomically(path, [utf8(page)]);
}

export async function openPlan(location: string, flags: Flags, run: CommandRun): Promise<Plan> {
  return readPlanAt(location, await readKeys(flags.trust), run);
}

const beginsAsJson = (bytes: Uint8Array): boolean => /^\s*\{\s*"/.test(decodeText(bytes.subarray(0, 64)));

/** Gives a plan or an index decoded. Anything else may describe a whole game, and is given as it was loaded. */
export async function openPlanOrGame(location: string, flags: Flags, run: CommandRun): Promise<Plan | LoadedFile> {
  const trust = await readKeys(flags.trust);
  const isNamedJson = /\.json$/i.test(fileNameOf(location));
  // A plan has no name and no expiry, so a server must not be able to pass a signed one off as a channel.
  const isGame = (head: Uint8Array): boolean =>
    beginsAsJson(head) || (trust ? isNamedJson || head.length === 0 : isNamedJson && !hasPlanMagic(head));
  const limit = (head: Uint8Array): number =>
    head.length > 0 && isGame(head) ? LIMITS.channelBytes : LIMITS.planBytes;
  const file = await (trust ? loadSigned : loadUnsigned)(location, limit, run);
  return isGame(file.bytes) ? file : readPlanAt(location, trust, run, file);
}

export function openSource(flags: Flags, patches: readonly PatchInfo[], run: HttpRun): PatchSource {
  const copies = flags.source ?? [];
  if (copies.some((copy) => !isUrl(copy) && /^[a-z][a-z0-9+.-]+:\/\//i.test(copy))) {
    throw new UsageError("--source takes a folder or an http(s) URL.");
  }
  const places = patches.map((patch) => ({ ...patch, layouts: [patch.name] }));
  return openLocated(places, copies, run.options.http);
}
