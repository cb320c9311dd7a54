// Turns a chain's whole plan into a channel's entry: the plan files, the surviving bytes and the names that clients see.

import { type Run, sumOf } from "@zipatch/common";
import {
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  folderOfRepository,
  hiddenNameOf,
  isVersionFileOf,
  type Plan,
  parseRetailName,
  summarizePlanInSteps,
} from "@zipatch/format/internal";
import { sha256InRun } from "@zipatch/patch-source/internal";
import type { ChainPatch, ReleaseLog } from "./release-log.ts";
import { encodeWithTailsInSteps } from "./tails.ts";

/** A repository's entry in a channel, but for its history, and the plan files that it needs written. */
export interface Entry {
  repository: Omit<ChannelRepository, "history">;
  planFiles: Map<string, Uint8Array>;
}

/**
 * The patch names that clients get. The patch that gives a changed version is renamed, so that clients of release 1.1.0
 * scan there too. The last patch cannot be renamed. Nor can a history's part, since its date would still match.
 */
export function namesForClients(patches: readonly ChainPatch[], log: ReleaseLog): string[] {
  const changed = new Set(log.changesAlong(patches).map(({ count }) => count - 1));
  return patches.map(({ name }, index) => {
    const isHidden = changed.has(index) && index < patches.length - 1 && !parseRetailName(name)?.isHistory;
    return isHidden ? hiddenNameOf(name) : name;
  });
}

export function installedBytesOf({ targets, versionFile }: Plan): number {
  const isVersionFile = isVersionFileOf(versionFile);
  return sumOf(targets, ({ path, regions }) => (isVersionFile(path) ? 0 : regions.end));
}

function withNames(plan: Plan, names: readonly string[]): Plan {
  if (plan.patches.every(({ name }, index) => name === names[index])) return plan;
  const patches = plan.patches.map((patch, index) => {
    return patch.name === names[index] ? patch : { ...patch, name: names[index], version: undefined };
  });
  return { ...plan, patches };
}

export async function encodeEntry(
  name: string,
  whole: Plan,
  { names, addresses }: { names: readonly string[]; addresses: readonly string[] },
  run: Run,
): Promise<Entry> {
  const plan = withNames(whole, names);
  const summary = await run.complete(summarizePlanInSteps(plan));
  const surviving = summary.patches.map(({ survivingBytes }) => survivingBytes);
  const patches = plan.patches.map(({ name, length = 0, version }, index): ChannelPatch => {
    return { name, length, version, survivingBytes: surviving[index], address: addresses[index] };
  });
  const plans: ChannelPlan[] = [];
  const planFiles = new Map<string, Uint8Array>();
  for (const { firstPatch, bytes } of await run.complete(encodeWithTailsInSteps(plan, surviving))) {
    const sha256 = await sha256InRun(bytes, run);
    const path = `plans/${sha256.slice(0, 32)}.plan`;
    plans.push({ path, length: bytes.length, sha256, firstPatch });
    planFiles.set(path, bytes);
  }
  const place = { name, folder: folderOfRepository(name), versionFile: plan.versionFile ?? "" };
  return { repository: { ...place, installedBytes: installedBytesOf(plan), patches, plans }, planFiles };
}
