import { stat } from "node:fs/promises";
import { join } from "node:path";
import { isUrl, messageOf, pathKey, type RunOptions, startsWith, throwIfCancelled } from "@zipatch/common";
import {
  inChainOrder,
  type ListedPatch,
  looksLikePatchList,
  PATCH_MAGIC,
  type Plan,
  parseRetailVersion,
  selectRepository,
  VersionChain,
  type VersionedPatch,
} from "@zipatch/format/internal";
import {
  type HttpOptions,
  isFolder,
  loadPatchList,
  parseUrl,
  patchesInFolder,
  peek,
  streamFile,
  urlInFolder,
} from "@zipatch/patch-source/internal";
import { ListedCheck } from "./listed-check.ts";
import { describeInput, type PatchInput } from "./patch-input.ts";

interface GatherOptions extends RunOptions {
  http: HttpOptions;
  repository?: string;
  mirrors?: readonly string[];
  extend?: Plan;
  baseVersion?: string;
}

async function isList(input: string, { http, signal }: GatherOptions): Promise<boolean> {
  if (/\.patch$/i.test(describeInput(input).name)) return false;
  const head = await peek(input, { ...http, signal });
  return !startsWith(head, PATCH_MAGIC) && looksLikePatchList(head);
}

export async function isGoodCopy(
  path: string,
  row: Pick<ListedPatch, "length" | "sha1">,
  { signal, onWarning }: RunOptions,
): Promise<boolean> {
  if ((await stat(path).catch(() => undefined))?.size !== row.length) return false;
  if (!row.sha1) return true;
  const check = new ListedCheck(path, row.sha1);
  try {
    for await (const piece of streamFile(path)) {
      throwIfCancelled(signal);
      check.update(piece);
    }
    check.endBlock();
    return true;
  } catch (error) {
    throwIfCancelled(signal);
    onWarning?.(`This copy is passed over. ${messageOf(error)}`);
    return false;
  }
}

async function nearestCopy(row: ListedPatch, list: string, options: GatherOptions): Promise<PatchInput> {
  for (const mirror of options.mirrors ?? []) {
    if (isUrl(mirror)) return { ...row, url: urlInFolder(mirror, row.name).href };
    const { name, version, repository } = row;
    const path = join(mirror, name);
    if (await isGoodCopy(path, row, options)) return { name, version, repository, path };
  }
  // A server's list must not be able to send the user's credentials elsewhere.
  return { ...row, isForeign: isUrl(list) && parseUrl(list).origin !== parseUrl(row.url).origin };
}

export interface Gathered {
  patches: PatchInput[];
  /** The last of the patches that were skipped for the base, if the base is its version. */
  basePatch: string | undefined;
}

/** Replaces each folder and patch list by those of its patches that come after the base and the extended plan. */
export async function gatherInputs(inputs: readonly PatchInput[], options: GatherOptions): Promise<Gathered> {
  const { extend, http, signal, repository } = options;
  const baseVersion = options.baseVersion ?? extend?.baseVersion;
  const known = new Set(extend?.patches.map(({ name }) => pathKey(name)));
  const gathered: Gathered = { patches: [], basePatch: undefined };
  const newOf = <Patch extends VersionedPatch>(patches: Patch[]): Patch[] => {
    const chain = new VersionChain({ patches });
    const isRetailBase = baseVersion !== undefined && parseRetailVersion(baseVersion) !== undefined;
    const skipped = isRetailBase ? chain.countUpTo(baseVersion) : (chain.countAt(baseVersion) ?? 0);
    if (chain.countAt(baseVersion)) gathered.basePatch = patches[skipped - 1].name;
    return patches.slice(skipped).filter(({ name }) => !known.has(pathKey(name)));
  };
  for (const input of inputs) {
    if (typeof input === "string" && !isUrl(input) && (await isFolder(input))) {
      gathered.patches.push(...newOf((await patchesInFolder(input)).map(describeInput)));
    } else if (typeof input === "string" && (await isList(input, options))) {
      const rows = selectRepository(await loadPatchList(input, { ...http, signal }), repository);
      for (const row of newOf(inChainOrder(rows))) gathered.patches.push(await nearestCopy(row, input, options));
    } else {
      gathered.patches.push(input);
    }
  }
  return gathered;
}
