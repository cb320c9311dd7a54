import { createHash } from "node:crypto";
import { invalidField, isUrl, type RunOptions, sumOf, withPauses } from "@zipatch/common";
import {
  beginsHistory,
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  decodingOwnPlan,
  folderOfRepository,
  isVersionFileOf,
  layoutsOfUrl,
  type Plan,
  parseRetailName,
  patchFolderOf,
  summarizingPlan,
  VersionChain,
} from "@zipatch/format/internal";
import { findCopy, type HttpOptions, type Site } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { isGoodCopy } from "../gather-inputs.ts";
import type { PatchInput } from "../patch-input.ts";
import { PlanBuilder } from "../plan-builder.ts";
import type { ChainChoice } from "./choose-chain.ts";
import type { OfferedPatch } from "./gather-chains.ts";
import type { SiteFolder } from "./site-folder.ts";
import { encodingWithTails } from "./tails.ts";

export interface BuildMeans extends RunOptions, ThreadOptions {
  site: Site;
  folder: SiteFolder;
  sources: readonly string[];
  http: HttpOptions;
  versionFile: string | undefined;
}

/** A repository's entry in the channel, and the files that the site must get for it. */
export interface BuiltRepository {
  repository: ChannelRepository;
  patchFiles: { address: string; from: string; length: number }[];
  planFiles: { address: string; bytes: Uint8Array }[];
}

/** A patch at a URL is read from the first good copy among the sources, though clients get it from there. */
async function inputOf(patch: OfferedPatch, repository: string, means: BuildMeans): Promise<PatchInput> {
  const { name, length, version, sha1, address = "" } = patch;
  const url = patch.url ?? (isUrl(address) ? address : undefined);
  if (url === undefined) return { name, length, version, path: patch.path ?? means.folder.pathOf(address) };
  const places = { name, length, layouts: layoutsOfUrl(url, name, repository) };
  for (const source of means.sources) {
    const copy = findCopy(source, places);
    if (isUrl(copy)) return { name, length, version, sha1, url: copy };
    if (length !== undefined && (await isGoodCopy(copy, { length, sha1 }, means))) return { name, version, path: copy };
  }
  return { name, length, version, sha1, url, isForeign: patch.isForeign };
}

async function buildWhole(name: string, { built, added }: ChainChoice, means: BuildMeans): Promise<Plan> {
  const { site, signal, onProgress, jobs, http } = means;
  const extend = built && (await withPauses(decodingOwnPlan(await site.loadPlan(built.plans[0], signal)), signal));
  const source = built && site.openPatches(built);
  const versionFile = means.versionFile ?? built?.versionFile;
  const { onWarning } = means;
  const settings = { signal, onProgress, onWarning, jobs, http, sha256: true, trustsStart: true };
  const builder = new PlanBuilder({ ...settings, extend, source, repository: name, versionFile });
  const inputs: PatchInput[] = [];
  for (const patch of added) inputs.push(await inputOf(patch, name, means));
  await builder.addPatches(inputs);
  return builder.finish();
}

/** A plan that lacks earlier patches would install a part of the game, and call it whole. */
function mindMissingStart(
  plan: Plan,
  installedBytes: number,
  { built, added }: ChainChoice,
  { onWarning }: RunOptions,
): void {
  const [first] = added;
  const last = added[added.length - 1];
  const hasHistory = beginsHistory(first.name);
  // The parts of a split patch all list the size after the last.
  const isMidPatch = new VersionChain(plan).latest?.startsWith("H") && parseRetailName(last.name);
  if (!isMidPatch && installedBytes < (last.installedSize ?? 0)) {
    const sizes = `its plan gives ${installedBytes} bytes, and it lists ${last.installedSize}`;
    const lack = built
      ? "skips patches after those of the site"
      : "begins in mid-chain, and the site has nothing to extend";
    if (!hasHistory) {
      throw invalidField("patch list", `it ${lack}: ${sizes}. Give the whole chain of ${plan.repository}.`);
    }
    onWarning?.(`The list of ${plan.repository} may lack patches: ${sizes}.`);
  }
  // Only boot has no history.
  const startsOddly = !built && !hasHistory && parseRetailName(first.name) && first.installedSize === undefined;
  if (startsOddly && (plan.repository !== "boot" || plan.targets.some(({ emptiedBy }) => emptiedBy === undefined))) {
    onWarning?.(
      `${plan.repository} begins without a history, at ${first.name}. If earlier patches exist, new installs will lack them.`,
    );
  }
}

/** Builds or extends one repository's plans. It writes nothing. */
export async function buildRepository(name: string, choice: ChainChoice, means: BuildMeans): Promise<BuiltRepository> {
  const plan = await buildWhole(name, choice, means);
  const isVersionFile = isVersionFileOf(plan.versionFile);
  const installedBytes = sumOf(plan.targets, ({ path, regions }) => (isVersionFile(path) ? 0 : regions.end));
  mindMissingStart(plan, installedBytes, choice, means);

  const patchFolder = patchFolderOf(name, plan.patches.find(({ repositoryId }) => repositoryId)?.repositoryId);
  const addressOf = (patch: OfferedPatch): string => patch.address ?? patch.url ?? `${patchFolder}/${patch.name}`;
  const addresses = [...(choice.built?.patches ?? []).map(({ address }) => address), ...choice.added.map(addressOf)];
  const summary = await withPauses(summarizingPlan(plan), means.signal);
  const surviving = summary.patches.map(({ survivingBytes }) => survivingBytes);
  const patches = plan.patches.map(({ name, length = 0, version }, index): ChannelPatch => {
    return { name, length, version, survivingBytes: surviving[index], address: addresses[index] };
  });
  const patchFiles = choice.added.flatMap((patch) => {
    return patch.path === undefined ? [] : [{ address: addressOf(patch), from: patch.path, length: patch.length ?? 0 }];
  });

  const plans: ChannelPlan[] = [];
  const planFiles: BuiltRepository["planFiles"] = [];
  for (const { firstPatch, bytes } of await withPauses(encodingWithTails(plan, surviving), means.signal)) {
    const sha256 = createHash("sha256").update(bytes).digest("hex");
    const address = `plans/${sha256.slice(0, 32)}.plan`;
    plans.push({ path: address, length: bytes.length, sha256, firstPatch });
    planFiles.push({ address, bytes });
  }
  const place = { name, folder: folderOfRepository(name), versionFile: plan.versionFile ?? "" };
  return { repository: { ...place, installedBytes, patches, plans }, patchFiles, planFiles };
}
