import { type Run, withIo, ZiPatchError } from "@zipatch/common";
import {
  type Effect,
  foldersOfExpansion,
  Interpreter,
  makesFolder,
  type PatchSettings,
  type RepositoryClues,
  repositoryOfId,
  survivesRemoveAll,
} from "@zipatch/format/internal";
import type { Changes } from "../guards/blocked-files.ts";
import type { InstallTree } from "../install/install-tree.ts";
import type { OpenedPatch } from "./patch-input.ts";

/** What a patch will do, as far as a look at its chunks' fields tells. */
export interface PatchOutline {
  clues: RepositoryClues;
  written: Set<string>;
  madeFolders: Set<string>;
  deleted: Set<string>;
  sweptFolders: Set<string>;
}

function note(outline: PatchOutline, effect: Effect): void {
  if ("offset" in effect) outline.written.add(effect.path);
  if (makesFolder(effect)) outline.madeFolders.add(effect.path);
  if (effect.kind === "deleteFile") outline.deleted.add(effect.path);
  if (effect.kind !== "removeAll") return;
  for (const folder of foldersOfExpansion(effect.expansion)) outline.sweptFolders.add(folder);
}

/** Reads a patch's outline. Without `wantsFiles` it stops once the repository is known. A stream has no outline. */
export async function outlinePatch(
  patch: OpenedPatch,
  wantsFiles: boolean,
  options: PatchSettings,
  run: Run,
): Promise<PatchOutline> {
  const interpreter = new Interpreter(patch.name, options);
  const outline: PatchOutline = {
    clues: {},
    written: new Set(),
    madeFolders: new Set(),
    deleted: new Set(),
    sweptFolders: new Set(),
  };
  await withIo("read", patch.name, async () => {
    for (const record of patch.outline?.() ?? []) {
      await run.yieldIfDue();
      try {
        for (const effect of interpreter.interpret(record)) note(outline, effect);
      } catch (error) {
        // The run will stop there too, and say why.
        if (error instanceof ZiPatchError) break;
        throw error;
      }
      if (!wantsFiles && repositoryOfId(interpreter.clues.repositoryId ?? 0)) break;
    }
  });
  return { ...outline, clues: interpreter.clues };
}

export async function changesOf(outlines: readonly PatchOutline[], tree: InstallTree): Promise<Changes> {
  const all = (pick: (outline: PatchOutline) => Set<string>): Set<string> =>
    new Set(outlines.flatMap((each) => [...pick(each)]));
  const removed = all(({ deleted }) => deleted);
  for (const path of all(({ sweptFolders }) => sweptFolders)) {
    const folder = await tree.find(path);
    for (const node of folder?.kind === "folder" ? await tree.entriesOf(folder) : []) {
      if (node.kind === "file" && !survivesRemoveAll(node.name)) removed.add(node.path);
    }
  }
  for (const path of removed) if (!(await tree.find(path))) removed.delete(path);
  return { written: all(({ written }) => written), removed };
}
