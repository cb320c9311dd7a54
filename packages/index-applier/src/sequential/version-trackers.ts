// One run may apply the patches of several repositories, and a streamed patch may reveal its repository only after it
// has begun. This finds the right version file for each patch, and opens that repository's journal before its first
// change.
import {
  idOfRepository,
  type RepositoryClues,
  type RepositoryOptions,
  resolveRepository,
  VersionChain,
} from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import { decide, type Goal } from "../state/decision.ts";
import { InstallRecord } from "../state/install-record.ts";
import type { OpenedPatch } from "./patch-input.ts";
import { VersionTracker } from "./version-tracker.ts";

/**
 * Called after each patch, with the keys of the files written so far. It returns whether the patch's version may be
 * written, or an error if the repository must have no version at all.
 */
export type BeforeCommitHook = (place: number, written: ReadonlySet<string>) => Promise<boolean | Error>;

/** Gives each patch its repository. A patch that does not reveal one belongs to the same as the patch before it. */
function repositoriesOf(
  chain: readonly OpenedPatch[],
  clues: readonly RepositoryClues[],
  options: RepositoryOptions,
): RepositoryOptions[] {
  const firstWrittenTo = new Map<number | undefined, string | undefined>();
  let repositoryId: number | undefined;
  return chain.map(({ name }, place) => {
    const own = clues[place];
    repositoryId = own.repositoryId || (own.writesTo === "boot" ? idOfRepository("boot") : repositoryId);
    const writesTo = firstWrittenTo.get(repositoryId) ?? own.writesTo;
    firstWrittenTo.set(repositoryId, writesTo);
    return resolveRepository([{ name, repositoryId, writesTo }], options);
  });
}

/**
 * One `VersionTracker` for each repository of a chain, since one run may patch the game and its expansions together.
 */
export class VersionTrackers {
  /** For each patch of the chain, as far as is known. */
  repositories: RepositoryOptions[];
  readonly #chain: readonly OpenedPatch[];
  readonly #clues: RepositoryClues[];
  readonly #workspace: Workspace;
  readonly #options: RepositoryOptions;
  readonly #records = new Map<string, InstallRecord>();
  /** For each place in the chain, the patch's tracker and its index among that tracker's patches. */
  readonly #entries = new Map<number, { versionFile: string; tracker: VersionTracker; index: number }>();
  #override: Goal["override"];

  constructor(
    chain: readonly OpenedPatch[],
    clues: RepositoryClues[],
    workspace: Workspace,
    options: RepositoryOptions,
  ) {
    this.#chain = chain;
    this.#clues = clues;
    this.#workspace = workspace;
    this.#options = options;
    this.repositories = repositoriesOf(chain, clues, options);
  }

  /** The version files that the run writes. */
  get versionFiles(): string[] {
    return [...this.#records.keys()];
  }

  /** What the version file of the last patch holds. */
  get lastVersion(): string | undefined {
    return this.#records.get(this.repositories.at(-1)?.versionFile ?? "")?.version;
  }

  /** The place of the first patch that the install is not known to have. */
  async firstLacking(): Promise<number> {
    const had = new Set<number>();
    for (const versionFile of new Set(this.repositories.flatMap((each) => each.versionFile ?? []))) {
      const places = this.#placesOf(versionFile, 0);
      const chain = new VersionChain({ patches: places.map((place) => this.#chain[place]) });
      const { firstPatch } = decide(await this.#recordOf(versionFile, places), { by: "patches", chain });
      for (const place of places.slice(0, firstPatch)) had.add(place);
    }
    const lacking = this.#chain.findIndex((_, place) => !had.has(place));
    return lacking < 0 ? this.#chain.length : lacking;
  }

  /** Throws unless the patches from `first` on may be applied, as far as their repositories are known. */
  async checkPreconditions(first: number, override = this.#override): Promise<void> {
    this.#entries.clear();
    this.#override = override;
    for (let place = first; place < this.#chain.length; place++) await this.#entryOf(place);
  }

  /** Takes note of what a patch has revealed so far. Says whether that gives it another version file. */
  learn(place: number, clues: RepositoryClues): boolean {
    const known = this.#clues[place];
    if ((known.repositoryId || !clues.repositoryId) && (known.writesTo || !clues.writesTo)) return false;
    const before = this.repositories[place].versionFile;
    this.#clues[place] = clues;
    if (before !== undefined && known.repositoryId) return false;
    this.repositories = repositoriesOf(this.#chain, this.#clues, this.#options);
    return this.repositories[place].versionFile !== before;
  }

  /** The version file that the applier writes after this patch. The patch's own writes to it are skipped. */
  versionFileOf(place: number): string | undefined {
    return this.#tellsVersion(place) ? this.repositories[place].versionFile : undefined;
  }

  /** Must be awaited before a patch's first change. */
  async begin(place: number): Promise<void> {
    const entry = await this.#entryOf(place);
    await entry?.tracker.begin(entry.index);
  }

  /** The version that a patch makes true. Unless `isDry`, it is written. */
  async end(place: number, isDry: boolean): Promise<string | undefined> {
    const entry = await this.#entryOf(place);
    if (!entry) return undefined;
    if (!this.#tellsVersion(place)) {
      const { name } = this.#chain[place];
      this.#workspace.run.warn(`The name ${name} tells no version, so ${entry.versionFile} is left as it is.`);
      if (!isDry) await entry.tracker.endUnnamed(entry.index);
      return undefined;
    }
    if (!isDry) await entry.tracker.end(entry.index);
    return entry.tracker.versionAfter(entry.index);
  }

  /** Leaves a patch's repository with no version at all. */
  async removeVersion(place: number): Promise<void> {
    await this.#records.get(this.repositories[place].versionFile ?? "")?.removeVersion();
  }

  #tellsVersion(place: number): boolean {
    const { name, version } = this.#chain[place];
    return version !== undefined || /\.patch$/i.test(name) || this.#options.versionFile !== undefined;
  }

  #placesOf(versionFile: string, first: number): number[] {
    return this.repositories.flatMap((each, place) =>
      place >= first && each.versionFile === versionFile ? [place] : [],
    );
  }

  async #recordOf(versionFile: string, places: number[]): Promise<InstallRecord> {
    const info = { ...this.repositories[places[0]], versionFile, patches: this.#chain };
    const record = this.#records.get(versionFile) ?? (await InstallRecord.read(this.#workspace, info));
    this.#records.set(versionFile, record);
    return record;
  }

  async #entryOf(place: number): Promise<{ versionFile: string; tracker: VersionTracker; index: number } | undefined> {
    const { versionFile } = this.repositories[place];
    if (versionFile === undefined) return undefined;
    if (this.#entries.get(place)?.versionFile !== versionFile) {
      const places = this.#placesOf(versionFile, place);
      const record = await this.#recordOf(versionFile, places);
      const tracker = new VersionTracker(
        record,
        places.map((each) => this.#chain[each]),
        this.#override,
        this.#workspace.run,
      );
      for (const [index, each] of places.entries()) this.#entries.set(each, { versionFile, tracker, index });
    }
    return this.#entries.get(place);
  }
}
