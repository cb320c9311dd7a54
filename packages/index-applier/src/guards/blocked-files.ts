import { messageOf, parentOf, type Run, systemCode, ZiPatchError } from "@zipatch/common";
import { isBusy, retryWhileBusy } from "@zipatch/workers";
import type { InstallTree } from "../install/install-tree.ts";
import type { Workspace } from "../install/workspace.ts";

/** A file or folder that a run must change and cannot. */
export interface BlockedFile {
  path: string;
  reason: "held" | "readOnly" | "readOnlyDrive" | "failed";
  /** The system's own words. */
  message: string;
}

const REASONS: Record<string, BlockedFile["reason"]> = {
  EBUSY: "held",
  ETXTBSY: "held",
  EACCES: "readOnly",
  EPERM: "readOnly",
  EROFS: "readOnlyDrive",
};

const WORDS: Record<BlockedFile["reason"], string> = {
  held: "held by another program",
  readOnly: "read-only",
  readOnlyDrive: "on a read-only drive",
  failed: "not writable",
};

/** What a run will change, by the paths of its plan or patches. */
export interface Changes {
  /** Written in place, or created. */
  written: Iterable<string>;
  /** Deleted, or replaced by another file. */
  removed: Iterable<string>;
}

/** The existing files among the changes, and the folders whose names will change. */
async function placesOf(tree: InstallTree, changes: Changes, run: Run): Promise<Map<string, "file" | "folder">> {
  const places = new Map<string, "file" | "folder">();

  for (const paths of [changes.written, changes.removed]) {
    for (const path of paths) {
      await run.yieldIfDue();
      const { node, missing } = await tree.walk(path);
      const exists = missing.length === 0;
      if (node.kind === (exists ? "file" : "folder")) places.set(node.path, exists ? "file" : "folder");
      if (exists && paths === changes.removed) places.set(parentOf(node.path), "folder");
    }
  }
  return places;
}

/**
 * Finds the files and folders that cannot be changed, without changing any. Busy ones are tried again together for a
 * few seconds, since a virus scanner soon lets go.
 */
export async function findBlocked(
  { install, initialTree, run }: Workspace,
  changes: Changes,
): Promise<(BlockedFile & { cause: unknown })[]> {
  const untried = await placesOf(initialTree, changes, run);
  const failures = new Map<string, unknown>();
  const tryAll = async (): Promise<void> => {
    for (const [path, kind] of [...untried]) {
      await run.yieldIfDue();
      failures.delete(path);
      await install.tryWriting(path, kind).catch((error) => failures.set(path, error));
      if (!isBusy(failures.get(path))) untried.delete(path);
    }
    if (untried.size > 0) throw [...failures.values()].find(isBusy);
  };
  await retryWhileBusy(tryAll, run.signal).catch((error) => {
    if (!isBusy(error)) throw error;
  });
  return Array.from(failures, ([path, cause]) => ({
    path: path || ".",
    reason: REASONS[systemCode(cause) ?? ""] ?? "failed",
    message: messageOf(cause),
    cause,
  }));
}

export function blockedError(blocked: readonly (BlockedFile & { cause?: unknown })[]): ZiPatchError<"Io"> {
  const list = blocked.map(({ path, reason, message }) => `${path} (${reason === "failed" ? message : WORDS[reason]})`);
  const reasons = new Set(blocked.map(({ reason }) => reason));
  const remedies = [
    reasons.has("held") ? ["Close the game or whatever else holds them."] : [],
    reasons.has("readOnly") ? ["Make them writable."] : [],
    reasons.has("readOnlyDrive") ? ["The drive is read-only."] : [],
  ].flat();
  const message = [`Cannot change ${list.join(", ")}.`, ...remedies, "Nothing was changed."].join(" ");
  const paths = blocked.map(({ path }) => path);
  return new ZiPatchError("Io", message, { path: paths[0], paths }, { cause: blocked[0].cause });
}

/** As plain data, for a preview. */
export const withoutCauses = (blocked: readonly BlockedFile[]): BlockedFile[] =>
  blocked.map(({ path, reason, message }) => ({ path, reason, message }));
