import { type RunOptions, withIo, ZiPatchError } from "@zipatch/common";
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
import { pace } from "../pace.ts";
import type { ChainLink } from "./patch-input.ts";

/** What a patch will do, as far as a look at its chunks' fields tells. */
export interface PatchSurvey {
  clues: RepositoryClues;
  written: Set<string>;
  madeFolders: Set<string>;
  deleted: Set<string>;
  sweptFolders: Set<string>;
}

function note(survey: PatchSurvey, effect: Effect): void {
  if ("offset" in effect) survey.written.add(effect.path);
  if (makesFolder(effect)) survey.madeFolders.add(effect.path);
  if (effect.kind === "deleteFile") survey.deleted.add(effect.path);
  if (effect.kind !== "removeAll") return;
  for (const folder of foldersOfExpansion(effect.expansion)) survey.sweptFolders.add(folder);
}

/** `wantsFiles` is false where only the patch's repository matters. A stream shows nothing. */
export async function surveyPatch(
  link: ChainLink,
  wantsFiles: boolean,
  options: PatchSettings & RunOptions,
): Promise<PatchSurvey> {
  const interpreter = new Interpreter(link.name, options);
  const survey: PatchSurvey = {
    clues: {},
    written: new Set(),
    madeFolders: new Set(),
    deleted: new Set(),
    sweptFolders: new Set(),
  };
  await withIo("read", link.name, async () => {
    for (const record of link.outline?.() ?? []) {
      await pace(record.index, options.signal);
      try {
        for (const effect of interpreter.interpret(record)) note(survey, effect);
      } catch (error) {
        // The run will stop there too, and say why.
        if (error instanceof ZiPatchError) break;
        throw error;
      }
      if (!wantsFiles && repositoryOfId(interpreter.clues.repositoryId ?? 0)) break;
    }
  });
  return { ...survey, clues: interpreter.clues };
}

export async function changesOf(surveys: readonly PatchSurvey[], tree: InstallTree): Promise<Changes> {
  const all = (pick: (survey: PatchSurvey) => Set<string>): Set<string> =>
    new Set(surveys.flatMap((each) => [...pick(each)]));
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
