import { type RepositoryOptions, type RunOptions, resolveRepository } from "@zipatch/format/internal";
import { checkSchemaVersion } from "../checkpoints/checkpoint.ts";
import { syncIntervalOf } from "../checkpoints/sink.ts";
import { loadStoredCheckpoint, storingSink, warnOfRestart } from "../checkpoints/stored-checkpoint.ts";
import { DryInstall } from "../install/dry-install.ts";
import type { Install } from "../install/install.ts";
import { openInstall } from "../install/open-install.ts";
import { ALL_CHECKPOINT_FILES, removeState, SEQUENTIAL_CHECKPOINT_FILE } from "../install/state-files.ts";
import { Workspace } from "../install/workspace.ts";
import { type ApplyPatchesOptions, ChainRun, type PatchesResult } from "./chain-run.ts";
import { chainOf, type SequentialInput } from "./patch-input.ts";
import { objectionTo } from "./resume-chain.ts";
import type { SequentialOptions } from "./sequential-applier.ts";

/** Applies patches one by one, with no plan, and writes the version file after each. */
export async function applyPatches(
  patches: readonly SequentialInput[],
  install: string | Install,
  options: ApplyPatchesOptions = {},
): Promise<PatchesResult> {
  if (options.sink) syncIntervalOf(options.sink);
  if (options.resumeFrom) checkSchemaVersion(options.resumeFrom);
  resolveRepository([], options);
  const chain = await chainOf(patches);
  const workspace = await Workspace.lock(openInstall(install, options.followLinks), options);
  return workspace.closeAfter(async () => {
    const checkpoint =
      options.resumeFrom ?? (await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE, options));
    const objection = checkpoint && (await objectionTo(checkpoint, chain, workspace));
    if (objection) warnOfRestart(options, objection);
    const resumeFrom = !objection && checkpoint?.kind === "sequential" ? checkpoint : undefined;
    await removeState(workspace, [ALL_CHECKPOINT_FILES], resumeFrom && SEQUENTIAL_CHECKPOINT_FILE);
    const stored = storingSink(workspace, SEQUENTIAL_CHECKPOINT_FILE, options);
    const result = await new ChainRun(chain, workspace, stored, options).apply(resumeFrom);
    await removeState(workspace, [SEQUENTIAL_CHECKPOINT_FILE]);
    return result;
  });
}

/** Reads and checks patches as `applyPatches` does, and says what would be deleted and written. */
export async function previewPatches(
  patches: readonly SequentialInput[],
  install: string | Install,
  options: SequentialOptions & RunOptions & RepositoryOptions = {},
): Promise<{
  patches: string[];
  version: string | undefined;
  deletes: string[];
  writes: { path: string; bytes: number }[];
}> {
  const dry = new DryInstall(openInstall(install, options.followLinks));
  const run = new ChainRun(await chainOf(patches), new Workspace(dry), undefined, options, true);
  const { patches: names, version } = await run.apply(undefined);
  const writes = Array.from(dry.written, ([path, bytes]) => ({ path, bytes }));
  return { patches: names, version, deletes: dry.deleted.map(({ path }) => path), writes };
}
