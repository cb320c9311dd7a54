// A version is a place in a chain of patches: the number of patches that an install has. Launchers spell the same
// version in several ways, and this maps all of them to that number.
import { withoutTrailingZeros } from "./numbered-versions.ts";
import {
  compareVersions,
  isOlder,
  NOTHING_INSTALLED,
  parseRetailName,
  parseRetailVersion,
  versionKey,
  versionOfPatch,
} from "./versions.ts";

export interface VersionedPatch {
  readonly name: string;
  /** What its patch list calls the version after it. */
  readonly version?: string;
}

/** A `Plan` satisfies this interface, so it can be passed as it is. */
export interface ChainOutline {
  readonly patches: readonly VersionedPatch[];
  readonly baseVersion?: string;
  readonly basePatch?: string;
}

/**
 * The version after a patch, going by names alone. The last part of a history gives the bare date, and only the next
 * patch's name shows that a part is the last.
 */
export function versionByNames(name: string, nextName: string | undefined): string {
  const own = parseRetailName(name);
  const next = nextName === undefined ? undefined : parseRetailName(nextName);
  const endsHistory = own?.isHistory && nextName !== undefined && next?.date !== own.date;
  return endsHistory ? own.date : versionOfPatch(name);
}

/** Whether the patch begins a history, which needs nothing before it. */
export function beginsHistory(name: string): boolean {
  const retail = parseRetailName(name);
  return retail?.isHistory === true && retail.part <= "a";
}

/** An installer may write 1.2.0.0 for the release 1.2.0. The zeros of a retail version are part of it. */
const shortSpellingOf = (version: string): string =>
  parseRetailVersion(version) ? version : withoutTrailingZeros(version);

/** The versions of a chain, and where any spelling of a version lies in it. */
export class VersionChain {
  readonly patches: readonly VersionedPatch[];
  /** For each patch, what launchers write into the version file after it. */
  readonly versions: readonly string[];
  readonly base: string | undefined;
  /** By a version's key, how many of the patches an install at it has. */
  readonly #counts = new Map<string, number>();

  constructor({ patches, baseVersion, basePatch }: ChainOutline) {
    this.patches = patches;
    this.base = baseVersion;
    this.versions = patches.map(
      ({ name, version }, index) => version ?? versionByNames(name, patches[index + 1]?.name),
    );
    // If two patches give one version, an install is taken to be at the first. Applying a patch again is harmless.
    for (const [index, { name }] of patches.entries()) {
      const own = parseRetailName(name);
      const next = parseRetailName(patches[index + 1]?.name ?? "");
      const isLastPartHere = own?.isHistory && !(next?.isHistory && next.date === own.date);
      if (isLastPartHere) this.#learn(own.date, index + 1);
      this.#learn(this.versions[index], index + 1);
    }
    for (const [index, { name }] of patches.entries()) this.#learn(versionOfPatch(name), index + 1);
    for (const spelling of this.#spellingsOfBase(basePatch)) this.#learn(spelling, 0);
    // These come last, so that a chain with both 1.2 and 1.2.0 still tells them apart.
    for (const [key, count] of [...this.#counts]) this.#learn(shortSpellingOf(key), count);
  }

  get latest(): string | undefined {
    return this.versions.at(-1);
  }

  /** How many of the patches an install at `version` has, if the chain has that version. */
  countAt(version: string | undefined): number | undefined {
    if (version === undefined) return undefined;
    return this.#counts.get(versionKey(version)) ?? this.#counts.get(shortSpellingOf(version));
  }

  /** The version of an install that has the first `count` patches. */
  versionAt(count: number): string {
    return count === 0 ? (this.base ?? NOTHING_INSTALLED) : this.versions[count - 1];
  }

  /** The versions of some patches, spelled so that each names one patch. A history's parts keep their letters. */
  exactVersions(start = 0, end = this.patches.length): string[] {
    return this.patches.slice(start, end).map(({ name }, index) => {
      return parseRetailName(name)?.isHistory ? versionOfPatch(name) : this.versions[start + index];
    });
  }

  /** Whether `version` is newer than all of the chain. */
  endsBefore(version: string | undefined): boolean {
    const { latest } = this;
    if (version === undefined || latest === undefined || this.countAt(version) !== undefined) return false;
    return isOlder(latest, version);
  }

  /** Whether the chain begins with a history that is newer than `version`, and so replaces such an install. */
  supersedes(version: string): boolean {
    const first = parseRetailName(this.patches[0]?.name ?? "");
    return this.base === undefined && first?.isHistory === true && isOlder(version, this.versions[0]);
  }

  /** How many of the patches an install at `version` has, going by their order where the chain lacks that version. */
  countUpTo(version: string): number {
    const isCovered = (own: string): boolean => (compareVersions(own, version) ?? 1) <= 0;
    return this.countAt(version) ?? this.versions.findLastIndex(isCovered) + 1;
  }

  #learn(version: string, count: number): void {
    if (!this.#counts.has(versionKey(version))) this.#counts.set(versionKey(version), count);
  }

  #spellingsOfBase(basePatch: string | undefined): string[] {
    if (this.base === undefined) return [NOTHING_INSTALLED];
    // The bare date is one more spelling of a base that is a history's last part. If this chain goes on with the same
    // history, the date has been given to its last part above, and that stays.
    const bareDate = parseRetailVersion(this.base)?.date ?? this.base;
    return [this.base, bareDate, basePatch === undefined ? this.base : versionOfPatch(basePatch)];
  }
}
