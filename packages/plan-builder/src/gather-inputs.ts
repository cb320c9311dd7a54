import { stat } from "node:fs/promises";
import { join } from "node:path";
import { isUrl, messageOf, pathKey, type Run, startsWith } from "@zipatch/common";
import {
  findSha1Mismatch,
  inChainOrder,
  type ListedPatch,
  looksLikePatchList,
  PATCH_MAGIC,
  parseRetailVersion,
  selectRepository,
  VersionChain,
  type VersionedPatch,
} from "@zipatch/format/internal";
import {
  type HttpRun,
  isFolder,
  isForeignTo,
  patchesInFolder,
  peek,
  readListAt,
  urlInFolder,
} from "@zipatch/patch-source/internal";
import { digestsOfFile } from "@zipatch/workers";
import type { BuildPlanOptions } from "./build-plan.ts";
import { describeInput, type PatchInput } from "./patch-input.ts";

type GatherRun = Run<BuildPlanOptions>;

async function isList(input: string, run: HttpRun): Promise<boolean> {
  if (/\.patch$/i.test(describeInput(input).name)) return false;
  const { head } = await peek(input, run);
  return !startsWith(head, PATCH_MAGIC) && looksLikePatchList(head);
}

export async function isGoodCopy(path: string, row: Pick<ListedPatch, "length" | "sha1">, run: Run): Promise<boolean> {
  if ((await stat(path).catch(() => undefined))?.size !== row.length) return false;
  if (!row.sha1) return true;
  const { sha1 } = row;
  const problem = await digestsOfFile(run, "sha1", path, row.length, sha1.blockSize).then(
    (actual) => findSha1Mismatch(path, sha1, actual),
    (error) => error,
  );
  run.throwIfStopped();
  if (problem) run.warn(`This copy is passed over. ${messageOf(problem)}`);
  return !problem;
}

async function nearestCopy(row: ListedPatch, list: string, run: GatherRun): Promise<PatchInput> {
  for (const mirror of run.options.mirrors ?? []) {
    if (isUrl(mirror)) return { ...row, url: urlInFolder(mirror, row.name).href };
    const { name, version, repository } = row;
    const path = join(mirror, name);
    if (await isGoodCopy(path, row, run)) return { name, version, repository, path };
  }
  return { ...row, isForeign: isForeignTo(list, row.url) };
}

export interface Gathered {
  patches: PatchInput[];
  /** The last of the patches that were skipped for the base, if the base is its version. */
  basePatch: string | undefined;
}

/** Replaces each folder and patch list by those of its patches that come after the base and the extended plan. */
export async function gatherInputs(inputs: readonly PatchInput[], run: GatherRun): Promise<Gathered> {
  const { extend, repository, baseVersion = extend?.baseVersion } = run.options;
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
    } else if (typeof input === "string" && (await isList(input, run))) {
      const rows = selectRepository(await readListAt(input, run), repository);
      for (const row of newOf(inChainOrder(rows))) gathered.patches.push(await nearestCopy(row, input, run));
    } else {
      gathered.patches.push(input);
    }
  }
  return gathered;
}
