import { checkArguments, type RunOptions } from "@zipatch/common";
import { type RepositoryOptions, resolveRepository } from "@zipatch/format/internal";
import { checkSchemaVersion } from "../checkpoints/checkpoint.ts";
import { syncIntervalOf } from "../checkpoints/sink.ts";
import { type BlockedFile, blockedError, withoutCauses } from "../guards/blocked-files.ts";
import { DryInstall } from "../install/dry-install.ts";
import type { Install } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import { ALL_CHECKPOINT_FILES, journalFileOf, removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { admitChain, patchesAfter } from "./admit-chain.ts";
import { ChainApplier } from "./chain-applier.ts";
import type { ApplyPatchesOptions, PatchesResult, SequentialOptions } from "./options.ts";
import { type ChainLink, chainOf, type SequentialInput, withPatchesFed } from "./patch-input.ts";

/** Applies patches one by one, with no plan, and writes the version file after each. */
export async function applyPatches(
  patches: readonly SequentialInput[],
  install: string | Install,
  options: ApplyPatchesOptions = {},
): Promise<PatchesResult> {
  checkArguments({ patches, install, options });
  if (options.sink) syncIntervalOf(options.sink);
  if (options.resumeFrom) checkSchemaVersion(options.resumeFrom);
  resolveRepository([], options);
  const links = patchesAfter(await chainOf(patches, options), options.from);
  return withPatchesFed(links, options, async (chain, pool) => {
    const workspace = await Workspace.lock(openInstall(install, options), options);
    return workspace.closeAfter(() => applyChain(chain, workspace, { ...options, pool }));
  });
}

export async function applyChain(
  chain: readonly ChainLink[],
  workspace: Workspace,
  options: ApplyPatchesOptions,
): Promise<PatchesResult> {
  const admitted = await admitChain(chain, workspace, options);
  if (admitted.blocked.length > 0) throw blockedError(admitted.blocked);
  // A patch may write to the files of any repository, so no checkpoint but its own holds any more.
  const keep = admitted.start.checkpoint && SEQUENTIAL_CHECKPOINT_FILE;
  await removeState(workspace, [ALL_CHECKPOINT_FILES], { ...options, keep });
  const result = await new ChainApplier(admitted, options).apply();
  await removeState(workspace, [SEQUENTIAL_CHECKPOINT_FILE, journalFileOf(undefined)], options);
  return result;
}

/** Reads and checks patches as `applyPatches` does, and says what would be deleted and written. */
export async function previewPatches(
  patches: readonly SequentialInput[],
  install: string | Install,
  options: SequentialOptions & RunOptions & RepositoryOptions & Pick<ApplyPatchesOptions, "from" | "http"> = {},
): Promise<{
  patches: string[];
  version: string | undefined;
  deletes: string[];
  writes: { path: string; bytes: number }[];
  blocked?: BlockedFile[];
}> {
  checkArguments({ patches, install, options });
  const dry = new DryInstall(openInstall(install, options));
  const chain = patchesAfter(await chainOf(patches, options), options.from);
  const dryOptions = { ...options, autoResume: false };
  const admitted = await admitChain(chain, new Workspace(dry), dryOptions);
  if (admitted.blocked.length > 0) options.onWarning?.(blockedError(admitted.blocked).message);
  const { patches: names, version } = await new ChainApplier(admitted, dryOptions, true).apply();
  return {
    patches: names,
    version,
    deletes: dry.deleted.map(({ path }) => path),
    writes: Array.from(dry.written, ([path, bytes]) => ({ path, bytes })),
    blocked: withoutCauses(admitted.blocked),
  };
}
