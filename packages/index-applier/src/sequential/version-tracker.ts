import type { Run } from "@zipatch/common";
import { parseRetailVersion, VersionChain, type VersionedPatch } from "@zipatch/format/internal";
import type { Coverage } from "../state/coverage.ts";
import { type Decision, decide, type Goal, newerVersionOf } from "../state/decision.ts";
import type { InstallRecord, JournalEntry } from "../state/install-record.ts";
import { olderPatches, uncoveredUpdate } from "../state/refusals.ts";

/** Keeps one repository's journal and version file true while its patches are applied, in order. */
export class VersionTracker {
  readonly #record: InstallRecord;
  readonly #chain: VersionChain;
  readonly #coverage: Coverage;
  /** What the journal says between two patches. */
  #entry: JournalEntry;
  #ended = 0;

  /** Throws unless the patches may be applied. */
  constructor(record: InstallRecord, patches: readonly VersionedPatch[], override: Goal["override"], run: Run) {
    const chain = new VersionChain({ patches });
    const goal: Goal = { by: "patches", chain, override };
    const decision = decide(record, goal);
    const { coverage } = decision;
    if (!coverage) throw olderPatches(newerVersionOf(record, goal), chain);
    if (!coverage.isEnough) throw uncoveredUpdate(record.version, coverage.missing);
    if (!override) warnOfDoubts(decision, chain, run);
    this.#record = record;
    this.#chain = chain;
    this.#coverage = coverage;
    this.#entry = {
      lastGoodVersion: coverage.lastGoodVersion,
      begun: [...coverage.begun, ...chain.exactVersions(0, coverage.owedCount)],
    };
  }

  /** The version that the patch at `index` makes true, if it does. */
  versionAfter(index: number): string | undefined {
    return this.#coverage.missing.length > 0 ? undefined : this.#chain.versions[index];
  }

  begin(index: number): Promise<void> {
    const { lastGoodVersion, begun } = this.#entry;
    // Earlier patches whose versions were not written are listed as begun too.
    return this.#record.note({
      lastGoodVersion,
      begun: [...begun, ...this.#chain.exactVersions(this.#ended, index + 1)],
    });
  }

  /** For a patch that is all on disk. */
  async end(index: number): Promise<void> {
    const { owedCount, missing } = this.#coverage;
    const lastGoodVersion = this.#chain.versions[index];
    const begun = [...this.#chain.exactVersions(index + 1, owedCount), ...missing];
    this.#entry = { lastGoodVersion, begun };
    this.#ended = index + 1;
    await (missing.length > 0
      ? this.#record.note({ lastGoodVersion, begun, endedCleanly: true })
      : this.#record.commit(lastGoodVersion, begun));
  }

  /** For a patch whose name tells no version. */
  async endUnnamed(index: number): Promise<void> {
    this.#ended = index + 1;
    await (this.#entry.begun.length > 0 ? this.#record.note(this.#entry) : this.#record.clear());
  }
}

function warnOfDoubts(
  { finding, lastGoodVersion, firstPatch, coverage }: Decision,
  chain: VersionChain,
  run: Run,
): void {
  if (firstPatch > 0) {
    run.warn(`The install has ${firstPatch} of these patches already. --from ${lastGoodVersion} would skip them.`);
  }
  if (coverage?.missing.length) {
    run.warn(`The install has parts of ${coverage.missing.at(-1)}, so its version is left as it is until it has all.`);
  }
  if (finding === "unknown" && parseRetailVersion(chain.versions[0])) {
    run.warn("The version file is garbled, so nothing says that these patches fit the install.");
  }
}
