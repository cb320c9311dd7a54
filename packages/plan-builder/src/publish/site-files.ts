// Works out which patches and plans the site's folder must get for a channel, and which of its files have gone missing.

import { stat } from "node:fs/promises";
import { invalidField, isUrl } from "@zipatch/common";
import { realNameOf } from "@zipatch/format/internal";
import { isAbsent, locationIn, peekAtPatch, withFreshQuery } from "@zipatch/patch-source/internal";
import type { Entry } from "./channel-entry.ts";
import type { InputPatch } from "./gather-chains.ts";
import { proveByPlan, refuseOtherFile } from "./patch-identity.ts";
import { listNames, type Publishing } from "./publishing.ts";
import type { LocalFile } from "./site-folder.ts";

/** By its address, a file to copy or the bytes to write. */
export type NewFiles = Map<string, LocalFile | Uint8Array>;

async function lengthOnServer(url: string, run: Publishing): Promise<number | undefined> {
  try {
    return (await peekAtPatch(withFreshQuery(url), run)).length;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** Whether the folder or the deployed site has a file. Unless `asksServer`, a server is taken to have it. */
export async function hasFile(address: string, length: number, run: Publishing, asksServer = false): Promise<boolean> {
  const size = await run.options.site.folder.sizeOf(address);
  if (size !== undefined) return size === length;
  for (const location of run.options.site.found.deployed.map((place) => locationIn(place, address))) {
    if (isUrl(location) && !asksServer) return true;
    const found = isUrl(location)
      ? await lengthOnServer(location, run)
      : (await stat(location).catch(() => undefined))?.size;
    if (found === length) return true;
  }
  return false;
}

/** Before this run, the site had given out the addresses in `published`, and its channels had those in `named`. */
export async function findNewFiles(
  entries: readonly Entry[],
  chains: ReadonlyMap<string, readonly InputPatch[]>,
  { published, named }: Record<"published" | "named", ReadonlySet<string>>,
  run: Publishing,
): Promise<NewFiles> {
  const files: NewFiles = new Map();
  const putBack: string[] = [];
  const missing: string[] = [];
  for (const { repository } of entries) {
    const given = new Map(chains.get(repository.name)?.map((patch) => [patch.name, patch]));
    for (const { address, length, ...rest } of repository.patches.filter((patch) => !isUrl(patch.address))) {
      const patch = given.get(realNameOf({ ...rest, address }));
      if (patch?.file && !published.has(address)) {
        await refuseOtherFile(address, patch, run);
        if ((await run.options.site.folder.sizeOf(address)) === undefined) files.set(address, patch.file);
      } else if (await hasFile(address, length, run, patch?.file !== undefined || !named.has(address))) {
      } else if (patch?.file) {
        await proveByPlan(patch, repository.name, run);
        files.set(address, patch.file);
        putBack.push(address);
      } else {
        if (!named.has(address) && !run.options.site.record.files.some((file) => file.address === address)) {
          throw invalidField(
            address,
            "it has been pruned, and this release needs it. Give the patch again, or a newer version.",
          );
        }
        missing.push(address);
      }
    }
  }
  for (const { repository, planFiles } of entries) {
    for (const { path, length } of repository.plans) {
      const isDeployed = run.options.site.onto !== undefined && named.has(path);
      const bytes = isDeployed ? undefined : planFiles.get(path);
      if (!bytes && !(await hasFile(path, length, run))) missing.push(path);
      // A plan is named by its content, so one that has other bytes is damaged.
      if (bytes && Buffer.compare(bytes, (await run.options.site.folder.read(path)) ?? new Uint8Array()) !== 0)
        files.set(path, bytes);
    }
  }
  if (putBack.length > 0) run.warn(`The site's folder lacked ${listNames(putBack)}, which the inputs put back.`);
  if (missing.length > 0) {
    const remedy =
      "If the server has them, name it with --source. If not, players will fail until you give the patches again.";
    run.warn(`The channel names ${listNames(missing)}, which the site's folder lacks. ${remedy}`);
  }
  return files;
}
