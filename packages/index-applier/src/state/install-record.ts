// One rule protects every install: its version file is true, or a journal beside it says what else may have been
// written. So the journal is on disk before the first change, and the version file is written only after the data is
// synced.
import { parentOf, STATE_FOLDER } from "@zipatch/common";
import { isExpansion } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import { type InstallState, isRealVersion } from "./install-state.ts";
import { decodeJournal, encodeJournal, type Journal, journalInForce, UNREADABLE_JOURNAL } from "./journal.ts";
import { journalOfReleasedState, type RepositoryInfo } from "./released-state.ts";
import { journalFileOf, removeState, startFileOf } from "./state-files.ts";
import { readVersion, removeVersion, writeVersion } from "./version-file.ts";

/** What a run puts into the journal. */
export type JournalEntry = Pick<Journal, "lastGoodVersion" | "begun" | "endedCleanly">;

/** A plan names the repository's files. Without one, all that is in the repository's folders is taken to be its own. */
async function hasFilesOf(
  { repository = "", targets, inherited = [] }: RepositoryInfo,
  { initialTree: tree, run }: Workspace,
): Promise<boolean> {
  for (const { path } of [...(targets ?? []), ...inherited]) {
    await run.yieldIfDue();
    if ((await tree.find(path))?.kind === "file") return true;
  }
  for (const path of targets ? [] : isExpansion(repository) ? [`sqpack/${repository}`, `movie/${repository}`] : [""]) {
    const folder = await tree.find(path);
    const entries = folder?.kind === "folder" ? await tree.entriesOf(folder) : [];
    if (entries.some(({ name }) => name !== STATE_FOLDER && !/\.(ver|bck)$/i.test(name))) return true;
  }
  return false;
}

/** One repository's version file and journal. Nothing else reads or writes either. */
export class InstallRecord implements InstallState {
  /** What the version file holds, if there is one. */
  version: string | undefined;
  journal: Journal | undefined;
  /** As it was before the run. */
  hasFiles = false;
  readonly #workspace: Workspace;
  readonly #versionFile: string | undefined;

  /** Whether an earlier run has left one, though it may no longer be in force. */
  #hasJournalFile = false;
  /** Whether the repository had no version yet. Its folder may then be new, and the folders above it need a sync. */
  #isNew = false;

  private constructor(workspace: Workspace, versionFile: string | undefined) {
    this.#workspace = workspace;
    this.#versionFile = versionFile;
  }

  static async read(workspace: Workspace, info: RepositoryInfo): Promise<InstallRecord> {
    const record = new InstallRecord(workspace, info.versionFile);
    record.version = await readVersion(workspace, info.versionFile);
    record.hasFiles = await hasFilesOf(info, workspace);
    const path = journalFileOf(info.versionFile);
    const bytes = await workspace.readSmall(path);
    const saved = bytes ? decodeJournal(bytes) : await journalOfReleasedState(workspace, info, record.version);
    record.#hasJournalFile = bytes !== undefined;
    record.#isNew = !isRealVersion(record.version);
    if (bytes && !saved) workspace.run.warn(`${path} is torn, so the install's version is not believed.`);
    if (saved) record.journal = journalInForce(saved, record.version);
    else if (bytes) record.journal = UNREADABLE_JOURNAL;
    return record;
  }

  /** Must be awaited before the first change. */
  async note(entry: JournalEntry): Promise<void> {
    this.version = await readVersion(this.#workspace, this.#versionFile);
    await this.#save({ ...entry, begun: [...new Set(entry.begun)], seen: this.version });
    // The state folder's own name must be on disk too.
    await this.#workspace.sync();
  }

  /** Writes the version file, once the data is on disk. `stillBegun` are later versions that have left bytes. */
  async commit(version: string, stillBegun: string[] = []): Promise<void> {
    if (this.#versionFile !== undefined) {
      // Announce the new version first. After a stop, the changed version file must not look like another program's
      // work.
      if (this.journal && !this.journal.isIncomplete) {
        await this.#save({ ...this.journal, next: { lastGoodVersion: version, begun: stillBegun } });
      }
      if (this.#isNew) await this.#workspace.syncParents();
      this.#isNew = false;
      await writeVersion(this.#workspace, this.#versionFile, version);
      await this.#workspace.sync();
      this.version = version;
    }
    await (stillBegun.length > 0 ? this.note({ lastGoodVersion: version, begun: stillBegun }) : this.clear());
  }

  /** Removes the version file, for an install that is known to be at no version. */
  async removeVersion(): Promise<void> {
    if (this.#versionFile !== undefined) await removeVersion(this.#workspace, this.#versionFile);
    this.version = undefined;
    await this.clear();
  }

  /** Removes the journal. The version file must be true, or absent. */
  async clear(): Promise<void> {
    if (this.#hasJournalFile) {
      // A run that was killed may have written the version file without syncing its folder.
      this.#workspace.tree.markForSync((await this.#workspace.tree.walk(parentOf(this.#versionFile ?? ""))).node);
      await this.#workspace.sync();
    }
    const paths = [startFileOf(this.#versionFile), journalFileOf(this.#versionFile)];
    await removeState(this.#workspace, paths);
    this.journal = undefined;
  }

  async #save(journal: Journal): Promise<void> {
    await this.#workspace.replaceSmall(journalFileOf(this.#versionFile), encodeJournal(journal));
    this.journal = journal;
  }
}
