import type { RunOptions } from "@zipatch/common";
import {
  compareVersions,
  NOTHING_INSTALLED,
  parseRetailVersion,
  VersionChain,
  type VersionedPatch,
} from "@zipatch/format/internal";
import { type Admitted, admit, type Word } from "../state/admission.ts";
import { decide, type Evidence } from "../state/decision.ts";
import type { InstallRecord, JournalEntry } from "../state/install-record.ts";
import { olderPatches, uncoveredUpdate } from "../state/refusals.ts";

/** Patches cannot tell an install's files from others, so without a version nothing is taken to be known. */
export const evidenceIn = ({ version, journal }: InstallRecord): Evidence => ({ version, journal, hasFiles: true });

/** Keeps one repository's journal and version file true while its patches are applied, in order. */
export class Account {
  readonly #record: InstallRecord;
  readonly #chain: VersionChain;
  readonly #admitted: Admitted;
  /** What the journal says between two patches. */
  #entry: JournalEntry;
  #ended = 0;

  /** Throws unless the patches may be applied. */
  constructor(record: InstallRecord, patches: readonly VersionedPatch[], word: Word | undefined, options: RunOptions) {
    const chain = new VersionChain({ patches });
    const evidence = evidenceIn(record);
    const admission = admit(evidence, chain, word);
    if ("refusal" in admission) {
      throw admission.refusal === "older"
        ? olderPatches(admission.version, chain)
        : uncoveredUpdate(record.version, admission.missing);
    }
    if (!word) warnOfDoubts(evidence, chain, admission, options);
    this.#record = record;
    this.#chain = chain;
    this.#admitted = admission;
    this.#entry = {
      sound: admission.sound,
      begun: [...admission.begun, ...chain.exactVersions(0, admission.owedCount)],
    };
  }

  /** The version that the patch at `index` makes true, if it does. */
  versionAfter(index: number): string | undefined {
    return this.#admitted.unreached.length > 0 ? undefined : this.#chain.versions[index];
  }

  begin(index: number): Promise<void> {
    const { sound, begun } = this.#entry;
    // The patches before it count too, where their versions were not written.
    return this.#record.note({ sound, begun: [...begun, ...this.#chain.exactVersions(this.#ended, index + 1)] });
  }

  /** For a patch that is all on disk. */
  async end(index: number): Promise<void> {
    const { owedCount, unreached } = this.#admitted;
    const sound = this.#chain.versions[index];
    const begun = [...this.#chain.exactVersions(index + 1, owedCount), ...unreached];
    this.#entry = { sound, begun };
    this.#ended = index + 1;
    await (unreached.length > 0
      ? this.#record.note({ sound, begun, isSettled: true })
      : this.#record.commit(sound, begun));
  }

  /** For a patch whose name tells no version. */
  async endUnnamed(index: number): Promise<void> {
    this.#ended = index + 1;
    await (this.#entry.begun.length > 0 ? this.#record.note(this.#entry) : this.#record.clear());
  }
}

function warnOfDoubts(
  evidence: Evidence,
  chain: VersionChain,
  { unreached }: Admitted,
  { onWarning }: RunOptions,
): void {
  const { finding, sound, firstPatch } = decide(evidence, chain);
  if (firstPatch > 0) {
    onWarning?.(`The install has ${firstPatch} of these patches already. --from ${sound} would skip them.`);
  }
  if (unreached.length > 0) {
    onWarning?.(`The install has parts of ${unreached.at(-1)}, so its version is left as it is until it has all.`);
  }
  const { version = NOTHING_INSTALLED } = evidence;
  const isRetail = parseRetailVersion(chain.versions[0]) !== undefined;
  if (finding === "unknown" && isRetail && compareVersions(version, chain.versions[0]) === undefined) {
    onWarning?.("The version file is garbled, so nothing says that these patches fit the install.");
  }
}
