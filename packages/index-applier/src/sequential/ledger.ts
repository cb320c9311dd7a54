import type { RunOptions } from "@zipatch/common";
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
import { Account } from "./account.ts";
import type { ChainLink } from "./patch-input.ts";

type LedgerOptions = RunOptions & RepositoryOptions;

/**
 * Is asked after each patch, with the keys of the files written so far, whether its version may be written.
 * An error says that none may be kept.
 */
export type Vouch = (place: number, written: ReadonlySet<string>) => Promise<boolean | Error>;

/** A patch that does not reveal its repository is of that of the patch before. */
function repositoriesOf(
  chain: readonly ChainLink[],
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

/** The accounts of a run of patches. The game and its expansions may be patched in one, each with its own. */
export class Ledger {
  /** For each patch of the chain, as far as is known. */
  repositories: RepositoryOptions[];
  readonly #chain: readonly ChainLink[];
  readonly #clues: RepositoryClues[];
  readonly #workspace: Workspace;
  readonly #options: LedgerOptions;
  readonly #records = new Map<string, InstallRecord>();
  /** By a patch's place in the chain, its account and its number there. */
  readonly #entries = new Map<number, { versionFile: string; account: Account; index: number }>();
  #word: Goal["override"];

  constructor(chain: readonly ChainLink[], clues: RepositoryClues[], workspace: Workspace, options: LedgerOptions) {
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
  async admit(first: number, word = this.#word): Promise<void> {
    this.#entries.clear();
    this.#word = word;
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

  /** The version file that the applier writes after a patch, and which the patch itself therefore must not. */
  versionFileOf(place: number): string | undefined {
    return this.#tellsVersion(place) ? this.repositories[place].versionFile : undefined;
  }

  /** Must be awaited before a patch's first change. */
  async begin(place: number): Promise<void> {
    const entry = await this.#entryOf(place);
    await entry?.account.begin(entry.index);
  }

  /** The version that a patch makes true. Unless `isDry`, it is written. */
  async end(place: number, isDry: boolean): Promise<string | undefined> {
    const entry = await this.#entryOf(place);
    if (!entry) return undefined;
    if (!this.#tellsVersion(place)) {
      const { name } = this.#chain[place];
      this.#options.onWarning?.(`The name ${name} tells no version, so ${entry.versionFile} is left as it is.`);
      if (!isDry) await entry.account.endUnnamed(entry.index);
      return undefined;
    }
    if (!isDry) await entry.account.end(entry.index);
    return entry.account.versionAfter(entry.index);
  }

  /** Leaves a patch's repository with no version at all. */
  async disown(place: number): Promise<void> {
    await this.#records.get(this.repositories[place].versionFile ?? "")?.disown();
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
    const subject = { ...this.repositories[places[0]], versionFile, patches: this.#chain };
    const record =
      this.#records.get(versionFile) ?? (await InstallRecord.read(this.#workspace, subject, this.#options));
    this.#records.set(versionFile, record);
    return record;
  }

  async #entryOf(place: number): Promise<{ versionFile: string; account: Account; index: number } | undefined> {
    const { versionFile } = this.repositories[place];
    if (versionFile === undefined) return undefined;
    if (this.#entries.get(place)?.versionFile !== versionFile) {
      const places = this.#placesOf(versionFile, place);
      const record = await this.#recordOf(versionFile, places);
      const account = new Account(
        record,
        places.map((each) => this.#chain[each]),
        this.#word,
        this.#options,
      );
      for (const [index, each] of places.entries()) this.#entries.set(each, { versionFile, account, index });
    }
    return this.#entries.get(place);
  }
}
