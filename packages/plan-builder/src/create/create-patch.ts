import { join, resolve } from "node:path";
import { invalidField, type Run, type RunOptions, sumOf, withRun } from "@zipatch/common";
import { type Chunk, EMPTY_BUILD, idOfRepository, joinBuilds } from "@zipatch/format/internal";
import { chunksForNames, headerChunks } from "../file-commands.ts";
import { savePatch } from "../save-patch.ts";
import { warnOfNamesForWindows } from "../windows-names.ts";
import { chunksForFile } from "./file-chunks.ts";
import { digestOfFile, FileDigest } from "./file-digest.ts";
import { leaveOutVersionFiles, listTree } from "./list-tree.ts";

export interface CreatePatchOptions extends RunOptions {
  /** `boot`, `game` or an expansion whose id is known, for the patch's header. */
  repository?: string;
  /** Another game's version file, which is left out of the patch as the retail ones are. */
  versionFile?: string;
}

export interface CreatedPatch {
  patchBytes: number;
  filesAdded: number;
  filesChanged: number;
  filesDeleted: number;
}

/** Writes a standard patch that turns one folder into another. It holds a few megabytes of either at a time. */
export function createPatch(
  oldFolder: string,
  newFolder: string,
  patchPath: string,
  options: CreatePatchOptions = {},
): Promise<CreatedPatch> {
  return withRun({ oldFolder, newFolder, patchPath, options }, (run) =>
    diffFolders(oldFolder, newFolder, patchPath, run),
  );
}

async function diffFolders(
  oldFolder: string,
  newFolder: string,
  patchPath: string,
  run: Run<CreatePatchOptions>,
): Promise<CreatedPatch> {
  const { repository, versionFile } = run.options;
  const repositoryId = idOfRepository(repository ?? "") ?? 0;
  if (repository !== undefined && !repositoryId) {
    throw invalidField("repository", `the id of "${repository}" is not known.`);
  }
  const isOutput = (folder: string) => (path: string) => resolve(folder, path) === resolve(patchPath);
  const old = await listTree(oldFolder, isOutput(oldFolder), run);
  const next = await listTree(newFolder, isOutput(newFolder), run);
  await leaveOutVersionFiles(oldFolder, old, versionFile);
  await leaveOutVersionFiles(newFolder, next, versionFile);
  warnOfNamesForWindows([...next.folders, ...next.files.keys()], run);
  const result: CreatedPatch = { patchBytes: 0, filesAdded: 0, filesChanged: 0, filesDeleted: 0 };
  const advance = run.track(
    "create",
    sumOf(next.files.values(), (size) => size),
  );

  async function* chunks(): AsyncGenerator<Chunk> {
    yield* headerChunks(repositoryId);
    const builds = { from: EMPTY_BUILD, to: EMPTY_BUILD };
    const addOldFile = async (path: string, digest?: string): Promise<void> => {
      builds.from = joinBuilds(builds.from, digest ?? (await digestOfFile(oldFolder, path, run)));
    };
    for (const chunk of chunksForNames(old, next)) {
      if (chunk.type === "deleteFile") {
        result.filesDeleted++;
        await addOldFile(chunk.path);
      }
      yield chunk;
    }
    for (const [path, size] of next.files) {
      const oldSize = old.files.get(path);
      const before = oldSize === undefined ? undefined : { location: join(oldFolder, path), size: oldSize };
      let isChanged = false;
      const hash = new FileDigest(path);
      const onContent = (content: Uint8Array): Promise<void> => {
        hash.update(content);
        advance(content.length);
        return run.yieldIfDue();
      };
      for await (const chunk of chunksForFile(path, { location: join(newFolder, path), size }, before, onContent)) {
        isChanged = true;
        yield chunk;
      }
      if (isChanged) result[before ? "filesChanged" : "filesAdded"]++;
      const digest = hash.finish();
      builds.to = joinBuilds(builds.to, digest);
      if (before) await addOldFile(path, isChanged ? undefined : digest);
    }
    yield { type: "end", builds };
  }

  result.patchBytes = await savePatch(patchPath, chunks());
  return result;
}
