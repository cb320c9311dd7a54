import { decodeText, utf8 } from "@zipatch/common";
import { backupOfVersionFile } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";

/** The version without what an editor may have added, or `undefined` if there is no file. */
export async function readVersion(workspace: Workspace, versionFile: string | undefined): Promise<string | undefined> {
  const bytes = versionFile === undefined ? undefined : await workspace.readSmall(versionFile);
  return bytes && decodeText(bytes).replaceAll("\x1a", "").trim().slice(0, 300);
}

/** The backup goes first, so that the version file itself is the last thing to change. */
export async function writeVersion(workspace: Workspace, versionFile: string, version: string): Promise<void> {
  const content = utf8(version);
  for (const path of [backupOfVersionFile(versionFile), versionFile]) {
    const current = await workspace.readSmall(path);
    if (!current || Buffer.compare(current, content) !== 0) await workspace.replaceSmall(path, content);
  }
}

export async function removeVersion(workspace: Workspace, versionFile: string): Promise<void> {
  for (const path of [versionFile, backupOfVersionFile(versionFile)]) {
    const node = await workspace.tree.findFile(path);
    if (node) await workspace.files.remove(node);
  }
  await workspace.sync();
}
