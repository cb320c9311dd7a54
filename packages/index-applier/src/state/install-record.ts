import type { RunOptions } from "@zipatch/common";
import type { Workspace } from "../install/workspace.ts";
import { decodeJournal, encodeJournal, type Journal, journalInForce, UNREADABLE_JOURNAL } from "./journal.ts";
import { journalOfReleasedState, type Subject } from "./released-state.ts";
import { journalFileOf, removeState, startFileOf } from "./state-files.ts";
import { readVersion, removeVersion, writeVersion } from "./version-file.ts";

/** What a run puts into the journal. */
export type JournalEntry = Pick<Journal, "sound" | "begun" | "isSettled">;

/** One repository's version file and journal. Nothing else reads or writes either. */
export class InstallRecord {
  /** What the version file holds, if there is one. */
  version: string | undefined;
  journal: Journal | undefined;
  readonly #workspace: Workspace;
  readonly #versionFile: string | undefined;
  readonly #options: RunOptions;

  private constructor(workspace: Workspace, versionFile: string | undefined, options: RunOptions) {
    this.#workspace = workspace;
    this.#versionFile = versionFile;
    this.#options = options;
  }

  static async read(workspace: Workspace, subject: Subject, options: RunOptions): Promise<InstallRecord> {
    const record = new InstallRecord(workspace, subject.versionFile, options);
    record.version = await readVersion(workspace, subject.versionFile);
    const path = journalFileOf(subject.versionFile);
    const bytes = await workspace.readSmall(path);
    const saved = bytes ? decodeJournal(bytes) : await journalOfReleasedState(workspace, subject, record.version);
    if (bytes && !saved) options.onWarning?.(`${path} is torn, so the install's version is not believed.`);
    if (saved) record.journal = journalInForce(saved, record.version);
    else if (bytes) record.journal = UNREADABLE_JOURNAL;
    return record;
  }

  /** Must be awaited before the first change. */
  async note(entry: JournalEntry): Promise<void> {
    this.version = await readVersion(this.#workspace, this.#versionFile);
    await this.#save({ ...entry, begun: [...new Set(entry.begun)], seen: this.version });
  }

  /** Writes the version file, once the data is on disk. `stillBegun` are later versions that have left bytes. */
  async commit(version: string, stillBegun: string[] = []): Promise<void> {
    if (this.#versionFile !== undefined) {
      // A stop between the two files must not look like the work of something else.
      if (this.journal && !this.journal.isIncomplete) {
        await this.#save({ ...this.journal, next: { sound: version, begun: stillBegun } });
      }
      await writeVersion(this.#workspace, this.#versionFile, version);
      await this.#workspace.settle();
      this.version = version;
    }
    await (stillBegun.length > 0 ? this.note({ sound: version, begun: stillBegun }) : this.clear());
  }

  /** Removes the version file, for an install that is known to be at no version. */
  async disown(): Promise<void> {
    if (this.#versionFile !== undefined) await removeVersion(this.#workspace, this.#versionFile);
    this.version = undefined;
    await this.clear();
  }

  /** For a version file that is true, or absent. */
  async clear(): Promise<void> {
    const paths = [startFileOf(this.#versionFile), journalFileOf(this.#versionFile)];
    await removeState(this.#workspace, paths, this.#options);
    this.journal = undefined;
  }

  async #save(journal: Journal): Promise<void> {
    await this.#workspace.replaceSmall(journalFileOf(this.#versionFile), encodeJournal(journal));
    await this.#workspace.settle();
    this.journal = journal;
  }
}
