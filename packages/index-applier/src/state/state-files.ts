import { hasCode, hex, messageOf, pathKey, STATE_FOLDER, utf8 } from "@zipatch/common";
import { nativeCodec } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";

/** The game and its expansions share one folder, so each version file has state of its own. */
function stateFileOf(kind: string, versionFile = ""): string {
  return `${STATE_FOLDER}/${kind}-${hex(nativeCodec.crc32(utf8(pathKey(versionFile))), 8)}.json`;
}

export const journalFileOf = (versionFile: string | undefined): string => stateFileOf("journal", versionFile);

/** What release 1.0.0 kept in place of a journal. */
export const startFileOf = (versionFile: string | undefined): string => stateFileOf("start", versionFile);

/** Whether a name in the state folder is that of any repository's journal or start file. */
export const marksUnfinishedUpdate = (name: string): boolean => /^(journal|start)-/.test(name);

export const checkpointFileOf = (versionFile: string | undefined): string => stateFileOf("checkpoint", versionFile);

export const SEQUENTIAL_CHECKPOINT_FILE = `${STATE_FOLDER}/checkpoint-sequential.json`;

/** A prefix for `removeState`. */
export const ALL_CHECKPOINT_FILES = `${STATE_FOLDER}/checkpoint-`;

/**
 * Removes the state files whose paths start with one of `prefixes`, including temporary files of a killed save. A file
 * that is held costs only a warning, because state is never trusted without a look at the install.
 */
export async function removeState(workspace: Workspace, prefixes: string[], keep?: string): Promise<void> {
  const { install, tree, files } = workspace;
  const entries = await install.list(STATE_FOLDER);
  const doomed = entries
    .map(({ name }) => `${STATE_FOLDER}/${name}`)
    .filter((path) => path !== keep && prefixes.some((prefix) => path.startsWith(prefix)));
  for (const path of doomed) {
    const node = await tree.find(path);
    try {
      await (node ? files.remove(node) : install.removeFile(path));
    } catch (error) {
      if (!hasCode(error, "Io")) throw error;
      workspace.run.warn(`${messageOf(error)} It does no harm, and the next run removes it.`);
    }
  }
  if (doomed.length > 0 && workspace.syncs) await install.syncFolder(STATE_FOLDER);
}
