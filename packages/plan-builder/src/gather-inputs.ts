import { stat } from "node:fs/promises";
import { join } from "node:path";
import {
  type ListedPatch,
  looksLikePatchList,
  PATCH_MAGIC,
  pathKey,
  selectRepository,
  startsWith,
} from "@zipatch/format/internal";
import {
  type HttpOptions,
  isFolder,
  isUrl,
  loadPatchList,
  patchesInFolder,
  peek,
} from "@zipatch/patch-source/internal";
import { describeInput, type PatchInput } from "./patch-input.ts";

interface GatherOptions {
  http: HttpOptions;
  signal?: AbortSignal;
  repository?: string;
  /** Folders in which a list's patches may already lie. */
  downloads?: readonly string[];
  /** Patches that a folder or a list may hold and that are not wanted again. */
  known: readonly { name: string }[];
}

const sizeOfFile = (path: string): Promise<number | undefined> =>
  stat(path).then(
    (stats) => (stats.isFile() ? stats.size : undefined),
    () => undefined,
  );

async function isList(input: string, { http, signal }: GatherOptions): Promise<boolean> {
  if (/\.patch$/i.test(describeInput(input).name)) return false;
  const head = await peek(input, { ...http, signal });
  return !startsWith(head, PATCH_MAGIC) && looksLikePatchList(head);
}

async function nearestCopy(row: ListedPatch, folders: readonly string[]): Promise<PatchInput> {
  for (const path of folders.map((folder) => join(folder, row.name))) {
    if ((await sizeOfFile(path)) === row.length) return { name: row.name, length: row.length, sha1: row.sha1, path };
  }
  return row;
}

async function expand(input: string, options: GatherOptions): Promise<PatchInput[] | undefined> {
  if (!isUrl(input) && (await isFolder(input))) return patchesInFolder(input);
  if (!(await isList(input, options))) return undefined;
  const rows = await loadPatchList(input, { ...options.http, signal: options.signal });
  return Promise.all(
    selectRepository(rows, options.repository).map((row) => nearestCopy(row, options.downloads ?? [])),
  );
}

/** Replaces each folder and patch list by its patches. */
export async function gatherInputs(inputs: readonly PatchInput[], options: GatherOptions): Promise<PatchInput[]> {
  const known = new Set(options.known.map(({ name }) => pathKey(name)));
  const patches: PatchInput[] = [];
  for (const input of inputs) {
    const expanded = typeof input === "string" ? await expand(input, options) : undefined;
    patches.push(...(expanded?.filter((patch) => !known.has(pathKey(describeInput(patch).name))) ?? [input]));
  }
  return patches;
}
