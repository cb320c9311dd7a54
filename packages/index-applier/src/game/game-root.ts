import { join } from "node:path";
import { hasCode, invalidField, joinPath, type RunOptions, STATE_FOLDER } from "@zipatch/common";
import { backupOfVersionFile, isExpansion } from "@zipatch/format/internal";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import { wayToRoot } from "../guards/wrong-folder.ts";
import type { InstallOptions } from "../install/install.ts";
import type { InstallTree } from "../install/install-tree.ts";
import { openInstall } from "../install/open-install.ts";
import { Workspace } from "../install/workspace.ts";
import { matchersFor, type SelectionOptions } from "../selection.ts";
import type { Evidence } from "../state/decision.ts";
import { InstallRecord } from "../state/install-record.ts";
import { parseObject, seal } from "../state/sealed-json.ts";
import {
  checkpointFileOf,
  marksUnfinishedUpdate,
  removeState,
  SEQUENTIAL_CHECKPOINT_FILE,
} from "../state/state-files.ts";
import { findStrays } from "../verify/strays.ts";

/** Where a repository lies below a game's root. */
export interface RepositoryPlace {
  name: string;
  folder: string;
  versionFile: string;
}

/** What a root has of one repository. */
export interface Installed extends Evidence {
  /** Whether there is any sign of it. */
  isPresent: boolean;
}

/** The repositories that an unfinished new install set out to get. */
const WANTED_FILE = `${STATE_FOLDER}/wanted.json`;

async function hasFilesIn(tree: InstallTree, path: string): Promise<boolean> {
  const folder = await tree.find(path);
  const entries = folder?.kind === "folder" ? await tree.entriesOf(folder) : [];
  return entries.some(({ name }) => name !== STATE_FOLDER && !/\.(ver|bck)$/i.test(name));
}

async function clearSpentState(
  workspace: Workspace,
  places: readonly RepositoryPlace[],
  options: RunOptions,
): Promise<void> {
  for (const { name, versionFile } of places) {
    const record = await InstallRecord.read(workspace, { repository: name, versionFile, patches: [] }, {});
    if (record.journal) continue;
    await record.clear();
    await removeState(workspace, [checkpointFileOf(versionFile)], options);
  }
  const stateFiles = await workspace.install.list(STATE_FOLDER);
  const isUnfinished = stateFiles.some(({ name }) => marksUnfinishedUpdate(name));
  const checkpoint = await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE, {});
  // One without footprints is all that release 1.0.0 knew of its unfinished update.
  const isSpent = !isUnfinished && (checkpoint?.kind !== "sequential" || checkpoint.footprints !== undefined);
  if (isSpent) await removeState(workspace, [SEQUENTIAL_CHECKPOINT_FILE], options);
}

/** The folder that holds a whole game. It changes nothing but state files. */
export class GameRoot {
  readonly #path: string;

  constructor(path: string) {
    openInstall(path);
    this.#path = path;
  }

  pathOf({ folder }: Pick<RepositoryPlace, "folder">): string {
    return join(this.#path, folder);
  }

  /** An update there would put a second game inside the first. */
  async refuseWrongLevel(): Promise<void> {
    const { survey, install } = this.#look("");
    const found = await wayToRoot(survey);
    if (!found || found.level === "root") return;
    const root = join(install.folder ?? "", found.way);
    throw invalidField("install folder", `it is the ${found.level} folder of an install. Give the root, ${root}.`);
  }

  async inspect(place: RepositoryPlace, patches: readonly { name: string }[], options: RunOptions): Promise<Installed> {
    const workspace = this.#look(place.folder);
    const subject = { repository: place.name, versionFile: place.versionFile, patches };
    const { version, journal } = await InstallRecord.read(workspace, subject, options);
    const ownFolders = isExpansion(place.name) ? [`sqpack/${place.name}`, `movie/${place.name}`] : [""];
    let hasFiles = false;
    for (const folder of ownFolders) hasFiles ||= await hasFilesIn(workspace.survey, folder);
    return { version, journal, hasFiles, isPresent: hasFiles || version !== undefined || journal !== undefined };
  }

  async readWanted(): Promise<string[]> {
    const bytes = await this.#look("").readSmall(WANTED_FILE);
    const names = bytes && parseObject(bytes)?.repositories;
    return Array.isArray(names) ? names.map(String) : [];
  }

  /** Replaces the note of what is wanted. Without names, there is none. */
  async noteWanted(repositories: readonly string[], options: RunOptions & InstallOptions): Promise<void> {
    const workspace = await Workspace.lock(openInstall(this.#path, options), options);
    await workspace.closeAfter(async () => {
      if (repositories.length === 0) return removeState(workspace, [WANTED_FILE], options);
      await workspace.replaceSmall(WANTED_FILE, seal({ kind: "wanted", schemaVersion: 1, repositories }));
      await workspace.settle();
    });
  }

  /** Clears away what a run left that was killed after its last version, since no later run may come that way. */
  async tidy(places: readonly RepositoryPlace[], options: RunOptions & InstallOptions): Promise<void> {
    for (const folder of new Set(["", ...places.map((place) => place.folder)])) {
      if (!(await this.#look(folder).survey.find(STATE_FOLDER))) continue;
      const own = places.filter((place) => place.folder === folder);
      try {
        const workspace = await Workspace.lock(openInstall(this.pathOf({ folder }), options), options);
        await workspace.closeAfter(() => clearSpentState(workspace, own, options));
      } catch (error) {
        // The update itself has succeeded, and a live run clears up after itself.
        if (!hasCode(error, "InstallLocked") && !hasCode(error, "Io")) throw error;
      }
    }
  }

  /** The files that are neither `known` nor the version file of one of the `places`, by their paths from the root. */
  async findStrays(
    known: readonly string[],
    places: readonly RepositoryPlace[],
    options: RunOptions & SelectionOptions,
  ): Promise<string[]> {
    const versionFiles = places.map(({ folder, versionFile }) => joinPath(folder, versionFile));
    const tests = [...(await matchersFor(options.only)).values()];
    const isWanted = (path: string): boolean => tests.length === 0 || tests.some((matches) => matches(path));
    const allKnown = [...known, ...versionFiles, ...versionFiles.map(backupOfVersionFile)];
    return findStrays(allKnown, this.#look("").survey, isWanted, options);
  }

  #look(folder: string): Workspace {
    return new Workspace(openInstall(this.pathOf({ folder }), { followLinks: true }));
  }
}
