// Release 1.0.0 had no journal. It left a start file or a checkpoint for an unfinished update. This reads those as the
// journal that such an update would have today, so that it can still be finished.
import { NOTHING_INSTALLED, repositoryOfPath, versionOfPatch } from "@zipatch/format/internal";
import type { Checkpoint } from "../checkpoints/checkpoint.ts";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { parseObject } from "./checksummed-json.ts";
import { type Journal, UNREADABLE_JOURNAL } from "./journal.ts";
import { checkpointFileOf, SEQUENTIAL_CHECKPOINT_FILE, startFileOf } from "./state-files.ts";

/** What a run knows of the repository that it works on. */
export interface RepositoryInfo {
  versionFile?: string;
  repository?: string;
  patches: readonly { name: string }[];
  /** The repository's files, where the run has a plan. */
  targets?: readonly { path: string }[];
  inherited?: readonly { path: string }[];
  /** Whether a checkpoint is of the plan that the run has. */
  isOwn?(checkpoint: Checkpoint): boolean;
}

/** A start file does not say which versions were begun. Only a checkpoint of the very same plan rules out others. */
async function fromStartFile(workspace: Workspace, info: RepositoryInfo): Promise<Journal | undefined> {
  const bytes = await workspace.readSmall(startFileOf(info.versionFile));
  if (!bytes) return undefined;
  const { from, seen } = parseObject(bytes) ?? {};
  if (typeof from !== "string") return UNREADABLE_JOURNAL;
  const checkpoint = await loadStoredCheckpoint(workspace, checkpointFileOf(info.versionFile));
  return {
    lastGoodVersion: from === "none" ? NOTHING_INSTALLED : from,
    begun: [],
    seen: typeof seen === "string" ? seen : undefined,
    isIncomplete: !(checkpoint && info.isOwn?.(checkpoint)),
  };
}

/** A sequential checkpoint names the patch that was begun, and not its repository. */
async function begunByPatch(workspace: Workspace, info: RepositoryInfo): Promise<string | undefined> {
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE);
  if (checkpoint?.kind !== "sequential" || checkpoint.footprints || info.versionFile === undefined) return undefined;
  const writtenTo = repositoryOfPath(checkpoint.lastWritten?.path ?? "");
  const isOfSubject =
    info.patches.some(({ name }) => name === checkpoint.patchName) ||
    (writtenTo !== undefined && writtenTo === info.repository);
  return isOfSubject ? versionOfPatch(checkpoint.patchName) : undefined;
}

/** The journal that an update which release 1.0.0 left unfinished would have had. */
export async function journalOfReleasedState(
  workspace: Workspace,
  info: RepositoryInfo,
  version: string | undefined,
): Promise<Journal | undefined> {
  const started = await fromStartFile(workspace, info);
  const begun = await begunByPatch(workspace, info);
  if (begun === undefined) return started;
  return { lastGoodVersion: version, seen: version, ...started, begun: [begun] };
}
