import { hex, pathKey, STATE_FOLDER, utf8 } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import type { Workspace } from "./workspace.ts";

/** The game and its expansions share one folder, so each version file has state of its own. */
const suffixOf = (versionFile = ""): string => hex(nativeCodec.crc32(utf8(pathKey(versionFile))), 8);

export const startFileOf = (versionFile: string): string => `${STATE_FOLDER}/start-${suffixOf(versionFile)}.json`;

export const checkpointFileOf = (versionFile: string | undefined): string =>
  `${STATE_FOLDER}/checkpoint-${suffixOf(versionFile)}.json`;

export const SEQUENTIAL_CHECKPOINT_FILE = `${STATE_FOLDER}/checkpoint-sequential.json`;

/** A prefix for `removeState`. A patch may write to the files of any repository. */
export const ALL_CHECKPOINT_FILES = `${STATE_FOLDER}/checkpoint-`;

/** Removes the state files whose path starts with one of `prefixes`, and so also what a killed save left of them. */
export async function removeState(workspace: Workspace, prefixes: string[], keep?: string): Promise<void> {
  const { install, tree, files } = workspace;
  const entries = await install.list(STATE_FOLDER);
  const doomed = entries
    .map(({ name }) => `${STATE_FOLDER}/${name}`)
    .filter((path) => path !== keep && prefixes.some((prefix) => path.startsWith(prefix)));
  for (const path of doomed) {
    const node = await tree.find(path);
    await (node ? files.remove(node) : install.removeFile(path));
  }
  // A checkpoint that came back after a power cut would claim bytes that have changed since.
  if (doomed.length > 0 && workspace.syncs) await install.syncFolder(STATE_FOLDER);
}
