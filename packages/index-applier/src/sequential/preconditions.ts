import { STATE_FOLDER } from "@zipatch/common";
import { backupOfVersionFile, NOTHING_INSTALLED, parseRetailVersion, VersionChain } from "@zipatch/format/internal";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import { type BlockedFile, findBlocked } from "../guards/blocked-files.ts";
import { refuseOtherPlatform } from "../guards/platform.ts";
import { refuseOtherRegion } from "../guards/region.ts";
import { refuseWrongFolder } from "../guards/wrong-folder.ts";
import type { Workspace } from "../install/workspace.ts";
import { unknownVersion } from "../state/refusals.ts";
import { versionOfLabel } from "../state/start-label.ts";
import { SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import type { ChainChoices } from "./options.ts";
import type { OpenedPatch } from "./patch-input.ts";
import { changesOf, outlinePatch, type PatchOutline } from "./patch-outline.ts";
import { type ChainStart, findChainStart } from "./resume-chain.ts";
import { VersionTrackers } from "./version-trackers.ts";

/** A chain that has passed all checks, and the install that it goes to. */
export interface CheckedChain {
  chain: readonly OpenedPatch[];
  workspace: Workspace;
  trackers: VersionTrackers;
  start: ChainStart;
}

/** The patches that an install at `from` lacks. */
export function patchesAfter(opened: readonly OpenedPatch[], from: string | undefined): readonly OpenedPatch[] {
  if (from === undefined || opened.length === 0) return opened;
  const chain = new VersionChain({ patches: opened });
  const version = versionOfLabel(from);
  const isRetail = chain.versions.every((each) => parseRetailVersion(each));
  if (isRetail && !parseRetailVersion(version)) {
    throw unknownVersion(
      version,
      `--from says ${JSON.stringify(version)}, which is no version such as ${chain.latest}.`,
    );
  }
  return opened.slice(chain.countUpTo(version));
}

/** Runs all checks that can refuse the patches before the first change. Held files are returned, and not thrown. */
export async function checkPreconditions(
  chain: readonly OpenedPatch[],
  workspace: Workspace,
  options: ChainChoices,
): Promise<CheckedChain & { blocked: BlockedFile[] }> {
  const { initialTree, install } = workspace;
  const from = options.from === undefined ? undefined : versionOfLabel(options.from);
  const hasFiles = (await initialTree.entriesOf(initialTree.root)).some(({ name }) => name !== STATE_FOLDER);
  // In an empty install no file can be in the way, but on Windows a name can be impossible.
  const wantsFiles = hasFiles || process.platform === "win32";
  const outlines: PatchOutline[] = [];
  for (const patch of chain) outlines.push(await outlinePatch(patch, wantsFiles, options, workspace.run));
  for (const { written, madeFolders } of outlines) {
    for (const path of [...written, ...madeFolders]) install.checkName(path);
  }
  const trackers = new VersionTrackers(
    chain,
    outlines.map(({ clues }) => clues),
    workspace,
    options,
  );
  const repositories = new Map(trackers.repositories.map((each) => [each.versionFile, each]));
  if (from !== NOTHING_INSTALLED) {
    for (const each of repositories.values()) await refuseWrongFolder(workspace, each);
    await refuseOtherRegion(
      workspace,
      outlines.map(({ clues }) => clues),
    );
  }

  const { resumeFrom: given, autoResume } = options;
  const stored =
    !given && autoResume ? await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE, true) : undefined;
  const start = await findChainStart(given ?? stored, given !== undefined, { chain, workspace, trackers });
  const isForced = from !== undefined || options.isTrusted || (given !== undefined && start.checkpoint !== undefined);
  // A hook may have held back the versions of patches before the checkpoint, so those are still checked against the
  // journal.
  const firstChecked = options.beforeCommit ? Math.min(start.first, await trackers.firstLacking()) : start.first;
  await trackers.checkPreconditions(
    firstChecked,
    isForced ? { version: firstChecked === 0 ? from : undefined } : undefined,
  );

  const { written, removed } = await changesOf(outlines.slice(start.first), initialTree);
  await refuseOtherPlatform(initialTree, written);
  const versionFiles = trackers.versionFiles.flatMap((path) => [path, backupOfVersionFile(path)]);
  const blocked = await findBlocked(workspace, { written, removed: [...removed, ...versionFiles] });
  workspace.warnOfTwins();
  return { chain, workspace, trackers, start, blocked };
}
