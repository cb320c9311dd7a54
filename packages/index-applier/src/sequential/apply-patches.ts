import { type RunOptions, withRun } from "@zipatch/common";
import { type RepositoryOptions, resolveRepository } from "@zipatch/format/internal";
import { checkSchemaVersion } from "../checkpoints/checkpoint.ts";
import { syncIntervalOf } from "../checkpoints/sink.ts";
import { LOOSE_PATCHES, withStoreIfResuming } from "../downloads/download-store.ts";
import { type BlockedFile, blockedError, withoutCauses } from "../guards/blocked-files.ts";
import { dryInstall } from "../install/dry-install.ts";
import type { Install } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import { ALL_CHECKPOINT_FILES, journalFileOf, removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { ChainApplier } from "./chain-applier.ts";
import type { ApplyPatchesOptions, ChainChoices, PatchesResult, SequentialOptions } from "./options.ts";
import { chainOf, type OpenedPatch, type SequentialInput, withFeed } from "./patch-input.ts";
import { checkPreconditions, patchesAfter } from "./preconditions.ts";

/** Applies patches one by one, with no plan, and writes the version file after each. */
export function applyPatches(
  patches: readonly SequentialInput[],
  install: string | Install,
  options: ApplyPatchesOptions = {},
): Promise<PatchesResult> {
  return withRun({ patches, install, options }, async (run) => {
    const { sink, resumeFrom, from } = run.options;
    if (sink) syncIntervalOf(sink);
    if (resumeFrom) checkSchemaVersion(resumeFrom);
    resolveRepository([], run.options);
    const chain = patchesAfter(await chainOf(patches, run), from);
    return withStoreIfResuming(install, LOOSE_PATCHES, run, (store) =>
      withFeed(chain, store, run, (fed) =>
        Workspace.whileLocked(install, run, (workspace) => applyChain(fed, workspace, run.options)),
      ),
    );
  });
}

export async function applyChain(
  chain: readonly OpenedPatch[],
  workspace: Workspace,
  options: ChainChoices,
): Promise<PatchesResult> {
  const checked = await checkPreconditions(chain, workspace, options);
  if (checked.blocked.length > 0) throw blockedError(checked.blocked);
  // A patch may write to the files of any repository, so all checkpoints but this run's own become void.
  const keep = checked.start.checkpoint && SEQUENTIAL_CHECKPOINT_FILE;
  await removeState(workspace, [ALL_CHECKPOINT_FILES], keep);
  const result = await new ChainApplier(checked, options).apply();
  await removeState(workspace, [SEQUENTIAL_CHECKPOINT_FILE, journalFileOf(undefined)]);
  return result;
}

/** Reads and checks patches as `applyPatches` does, and says what would be deleted and written. */
export function previewPatches(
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
  return withRun({ patches, install, options }, async (run) => {
    const dry = dryInstall(openInstall(install, run));
    const chain = patchesAfter(await chainOf(patches, run), run.options.from);
    const dryOptions = { ...run.options, autoResume: false };
    const checked = await checkPreconditions(chain, new Workspace(dry, run), dryOptions);
    if (checked.blocked.length > 0) run.warn(blockedError(checked.blocked).message);
    const { patches: names, version } = await new ChainApplier(checked, dryOptions, true).apply();
    return {
      patches: names,
      version,
      deletes: dry.deleted.map(({ path }) => path),
      writes: Array.from(dry.written, ([path, bytes]) => ({ path, bytes })),
      blocked: withoutCauses(checked.blocked),
    };
  });
}
