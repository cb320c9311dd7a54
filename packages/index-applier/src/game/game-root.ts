// A game's root holds the folders of several repositories. This is the updater's view of it: it reads each repository's
// state, refuses a root that is plainly the wrong folder, and keeps the few state files that span repositories.

import { join } from "node:path";
import { hasCode, invalidField, joinPath, STATE_FOLDER, sumOf } from "@zipatch/common";
import { backupOfVersionFile, retailPlaceOf } from "@zipatch/format/internal";
import { threadsFor } from "@zipatch/workers";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import { hasAny, ROOT_MARKS, wayToRoot } from "../guards/wrong-folder.ts";
import type { InstallRun } from "../install/install.ts";
import { INTENT_LOG_FILE } from "../install/intent-log.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import { matchersFor } from "../selection.ts";
import { encodeWithCrc, parseObject } from "../state/checksummed-json.ts";
import { InstallRecord } from "../state/install-record.ts";
import type { InstallState } from "../state/install-state.ts";
import {
  checkpointFileOf,
  marksUnfinishedUpdate,
  removeState,
  SEQUENTIAL_CHECKPOINT_FILE,
} from "../state/state-files.ts";
import { findStrays } from "../verify/strays.ts";
import { listRepositoryFiles } from "./repository-files.ts";

/** Where a repository lies below a game's root. */
export interface RepositoryPlace {
  name: string;
  folder: string;
  versionFile: string;
}

/** What a root has of one repository. */
export interface Installed extends InstallState {
  /** Whether there is any sign of it. */
  isPresent: boolean;
}

/** The repositories that an unfinished new install set out to get. */
const WANTED_FILE = `${STATE_FOLDER}/wanted.json`;
const MAX_FOLDERS_SEARCHED = 1000;
/**
 * A journal's file name is a digest and cannot be read back, so the journals of this many expansions are looked for.
 */
const MAX_EXPANSIONS = 20;

async function clearSpentState(workspace: Workspace, places: readonly RepositoryPlace[]): Promise<void> {
  for (const { name, versionFile } of places) {
    const record = await InstallRecord.read(workspace, { repository: name, versionFile, patches: [] });
    if (record.journal) continue;
    await record.clear();
    await removeState(workspace, [checkpointFileOf(versionFile)]);
  }
  const stateFiles = await workspace.install.list(STATE_FOLDER);
  const isUnfinished = stateFiles.some(({ name }) => marksUnfinishedUpdate(name));
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE);
  // Keep a checkpoint that has no `footprints`. Release 1.0.0 wrote it, and it is the only sign of an unfinished
  // update.
  const isSpent = !isUnfinished && (checkpoint?.kind !== "sequential" || checkpoint.footprints !== undefined);
  if (isSpent) await removeState(workspace, [SEQUENTIAL_CHECKPOINT_FILE]);
}

/** The folder that holds a whole game. It changes nothing but state files. */
export class GameRoot {
  /** Absolute. */
  readonly path: string;

  readonly run: InstallRun;

  constructor(path: string, run: InstallRun) {
    this.path = path;
    this.run = run;
  }

  pathOf({ folder }: Pick<RepositoryPlace, "folder">): string {
    return join(this.path, folder);
  }

  /** Opens a repository's folder without locking it. Links are refused as they would be for a run that writes. */
  lookAt(place: Pick<RepositoryPlace, "folder">, run = this.run): Workspace {
    return new Workspace(openInstall(this.pathOf(place), run), run);
  }

  /** Refuses an empty root if a folder just below it has an install, since the player more likely meant that one. */
  async refuseInstallBelow(places: readonly RepositoryPlace[]): Promise<void> {
    const { initialTree } = this.#look("");
    const isRetail = places.length === 0 || places.some(({ folder }) => folder !== "");
    const marks = [
      ...places.map(({ folder, versionFile }) => joinPath(folder, versionFile)),
      ...(isRetail ? ROOT_MARKS : []),
    ];
    if (await hasAny(initialTree, marks)) return;
    const folders = (await initialTree.entriesOf(initialTree.root)).filter(({ kind }) => kind === "folder");
    for (const { path } of folders.slice(0, MAX_FOLDERS_SEARCHED)) {
      // A folder that cannot be listed, such as a drive's own, is no install.
      if (
        !(await hasAny(
          initialTree,
          marks.map((mark) => joinPath(path, mark)),
        ).catch(() => false))
      )
        continue;
      const remedy = "Give that folder, or an empty one for a second install.";
      throw invalidField("install folder", `it holds no install, and ${join(this.path, path)} does. ${remedy}`);
    }
  }

  /** The retail repositories that have an unfinished update. */
  async findUnfinished(): Promise<string[]> {
    const names: string[] = [];
    const expansions = Array.from({ length: MAX_EXPANSIONS }, (_, index) => `ex${index + 1}`);
    for (const name of ["boot", "game", ...expansions]) {
      const place = retailPlaceOf(name);
      const hasState = await this.#look(place.folder).initialTree.find(STATE_FOLDER);
      if (hasState && (await this.inspect(place, [], this.run.silent())).journal) names.push(name);
    }
    return names;
  }

  /** Puts on disk what a killed run has left unsynced, so that a verification does not go by the page cache. */
  async recover(places: readonly RepositoryPlace[]): Promise<void> {
    for (const folder of new Set(places.map((place) => place.folder))) {
      if (!(await this.#look(folder).initialTree.find(INTENT_LOG_FILE))) continue;
      await (await Workspace.lock(this.pathOf({ folder }), this.run)).close();
    }
  }

  /**
   * Refuses a root that is really a folder inside an install. An update there would put a second game inside the first.
   */
  async refuseWrongLevel(): Promise<void> {
    const { initialTree, install } = this.#look("");
    const found = await wayToRoot(initialTree);
    if (!found || found.level === "root") return;
    const root = join(install.folder ?? "", found.way);
    throw invalidField("install folder", `it is the ${found.level} folder of an install. Give the root, ${root}.`);
  }

  async inspect(place: RepositoryPlace, patches: readonly { name: string }[], run = this.run): Promise<Installed> {
    const workspace = Workspace.forReading(this.pathOf(place), run);
    const info = { repository: place.name, versionFile: place.versionFile, patches };
    const { version, journal, hasFiles } = await InstallRecord.read(workspace, info);
    return { version, journal, hasFiles, isPresent: hasFiles || version !== undefined || journal !== undefined };
  }

  /** Starts the threads that work on so many bytes is worth. They take long enough to be started beside the plans' download. */
  prepareThreads(bytes: number): void {
    threadsFor(this.run, bytes);
  }

  /** The bytes of a repository's files, as far as their paths tell which those are. */
  async sizeOf(place: RepositoryPlace): Promise<number> {
    return sumOf((await listRepositoryFiles(place.name, this.#look(place.folder))).values(), (size) => size);
  }

  /** Gives `undefined` where the disk cannot tell. */
  async freeSpace(): Promise<number | undefined> {
    const { bytes } = await this.#look("").install.freeSpace("");
    return Number.isFinite(bytes) ? bytes : undefined;
  }

  async readWanted(): Promise<string[]> {
    const bytes = await this.#look("").readSmall(WANTED_FILE);
    const names = bytes && parseObject(bytes)?.repositories;
    return Array.isArray(names) ? names.map(String) : [];
  }

  /** Saves the names of the repositories that a new install is getting. With no names, it removes the file. */
  noteWanted(repositories: readonly string[]): Promise<void> {
    return Workspace.whileLocked(this.path, this.run, async (workspace) => {
      if (repositories.length === 0) return removeState(workspace, [WANTED_FILE]);
      await workspace.replaceSmall(WANTED_FILE, encodeWithCrc({ kind: "wanted", schemaVersion: 1, repositories }));
      await workspace.sync();
    });
  }

  /**
   * Removes state files that a killed run left after writing its last version. No update would otherwise remove them.
   */
  async tidy(places: readonly RepositoryPlace[]): Promise<void> {
    for (const folder of new Set(["", ...places.map((place) => place.folder)])) {
      if (!(await this.#look(folder).initialTree.find(STATE_FOLDER))) continue;
      const own = places.filter((place) => place.folder === folder);
      try {
        await Workspace.whileLocked(this.pathOf({ folder }), this.run, (workspace) => clearSpentState(workspace, own));
      } catch (error) {
        // The update itself has succeeded, and a live run clears up after itself.
        if (!hasCode(error, "InstallLocked") && !hasCode(error, "Io") && !hasCode(error, "Cancelled")) throw error;
      }
    }
  }

  /** The files that are neither `known` nor the version file of one of the `places`, by their paths from the root. */
  async findStrays(
    known: readonly string[],
    places: readonly RepositoryPlace[],
    only: readonly string[] | undefined,
  ): Promise<string[]> {
    const versionFiles = places.map(({ folder, versionFile }) => joinPath(folder, versionFile));
    const tests = [...(await matchersFor(only)).values()];
    const isWanted = (path: string): boolean => tests.length === 0 || tests.some((matches) => matches(path));
    const allKnown = [...known, ...versionFiles, ...versionFiles.map(backupOfVersionFile)];
    return findStrays(allKnown, this.#look(""), isWanted);
  }

  #look(folder: string): Workspace {
    return Workspace.forReading(this.pathOf({ folder }), this.run);
  }
}
