// One repository's part of the site's record, with the questions that publishing asks of it.
//
// A name never gets other bytes, so a chain of names stands for one content. Two releases are known to have the
// same content if they have the same chain, or if their files were compared when the second was published.
import { pathKey } from "@zipatch/common";
import {
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  compareVersions,
  type PositionRanges,
  parseRetailVersion,
  type RecordedPatch,
  type RecordedRelease,
  type RecordedRepository,
  realNameOf,
  VersionChain,
  type VersionedPatch,
  type VersionHistory,
} from "@zipatch/format/internal";
import { beginsWith, fromRanges, lengthOfRanges, toRanges } from "./position-ranges.ts";
import { isSameChannel } from "./read-site.ts";

/** A patch of a chain. Only a new one at a bare URL has no length yet. */
export interface ChainPatch extends VersionedPatch {
  readonly length?: number;
}

/** A release that ended at one of a chain's versions, with other content than the chain has there. */
interface Conflict {
  release: RecordedRelease;
  /** How many of the chain's patches that version stands for. */
  count: number;
}

const NOT_RECORDED = -2;

export class ReleaseLog {
  readonly #recorded: RecordedRepository;
  /** By the key of a name, its positions. Release 1.1.0 could give a dropped name to a patch of another length. */
  readonly #patchPositions = new Map<string, number[]>();
  readonly #pathPositions: Map<string, number>;

  constructor(recorded: RecordedRepository) {
    this.#recorded = recorded;
    for (const [position, { name }] of recorded.patches.entries()) this.#index(name, position);
    this.#pathPositions = new Map(recorded.paths.map((path, position) => [pathKey(path), position]));
  }

  /** What was last published under a name, in any letter case. */
  patchNamed(name: string): RecordedPatch | undefined {
    return this.#recorded.patches[this.#positionOf({ name })];
  }

  /** Adds a patch, or fills in what was not known of it. */
  notePatch(patch: RecordedPatch): void {
    const { patches } = this.#recorded;
    const known = patches[this.#positionOf(patch)];
    if (!known) this.#index(patch.name, patches.push(patch) - 1);
    else {
      known.address = patch.address;
      known.version ??= patch.version;
      known.sha256 ??= patch.sha256;
      known.listed ??= patch.listed;
    }
  }

  /** A channel's patches under the names and versions that they were published with. */
  patchesOf({ patches }: Pick<ChannelRepository, "patches">): ChannelPatch[] {
    return patches.map((patch) => {
      const name = realNameOf(patch);
      return name === patch.name ? patch : { ...patch, name, version: this.patchNamed(name)?.version };
    });
  }

  chainOf({ chain }: RecordedRelease): RecordedPatch[] {
    return fromRanges(chain).map((position) => this.#recorded.patches[position]);
  }

  /** The releases whose chain is these patches or their beginning, the longest first. */
  releasesAlong(patches: readonly ChainPatch[]): { release: RecordedRelease; count: number }[] {
    const ranges = this.#rangesOf(patches);
    return this.#recorded.releases
      .filter(({ chain }) => chain.length > 0 && beginsWith(ranges, chain))
      .map((release) => ({ release, count: lengthOfRanges(release.chain) }))
      .sort((a, b) => b.count - a.count);
  }

  releaseOf(patches: readonly ChainPatch[]): RecordedRelease | undefined {
    return this.releasesAlong(patches).find(({ count }) => count === patches.length)?.release;
  }

  conflictsWith(patches: readonly ChainPatch[]): Conflict[] {
    const chain = new VersionChain({ patches });
    const latest = chain.latest ?? "";
    const reach = new Map<RecordedRelease, number>();
    for (const { release, count } of this.releasesAlong(patches).reverse()) reach.set(this.#contentOf(release), count);
    return this.#recorded.releases.flatMap((release) => {
      // Clients take 1.2 and 1.2.0 for one version, unless a chain has both.
      const isLatest = !parseRetailVersion(latest) && compareVersions(release.version, latest) === 0;
      const count = (isLatest ? patches.length : chain.countAt(release.version)) ?? 0;
      return (reach.get(this.#contentOf(release)) ?? 0) >= count ? [] : [{ release, count }];
    });
  }

  /** Notes that a release ends with these patches, all of which are recorded. */
  noteRelease(
    patches: readonly ChainPatch[],
    facts: { origin: RecordedRelease["origin"]; plan?: ChannelPlan; sameAs?: RecordedRelease },
  ): RecordedRelease {
    const { releases } = this.#recorded;
    const version = new VersionChain({ patches }).latest ?? "";
    const release = this.releaseOf(patches) ?? { version, origin: facts.origin, chain: this.#rangesOf(patches) };
    if (!releases.includes(release)) releases.push(release);
    // A presumed release has only some of its paths.
    if (release.origin === "presumed") release.paths = undefined;
    if (release.origin !== "published") release.origin = facts.origin;
    release.plan ??= facts.plan;
    if (facts.sameAs) release.sameAs = releases.indexOf(this.#contentOf(facts.sameAs));
    return release;
  }

  notePaths(release: RecordedRelease, paths: readonly string[]): void {
    const positions = paths.map((path) => {
      const position = this.#pathPositions.get(pathKey(path)) ?? this.#recorded.paths.push(path) - 1;
      this.#pathPositions.set(pathKey(path), position);
      return position;
    });
    release.paths = toRanges([...new Set(positions)].sort((a, b) => a - b));
  }

  pathsOf(release: RecordedRelease | undefined): string[] | undefined {
    return release?.paths && fromRanges(release.paths).map((position) => this.#recorded.paths[position]);
  }

  /** Takes in a channel's chain. One that the record lacks was published without it, or the record was lost. */
  adopt(channel: string, repository: ChannelRepository): RecordedRelease {
    const patches = this.patchesOf(repository);
    for (const { name, length, address, version } of patches) this.notePatch({ name, length, address, version });
    const [longest] = this.releasesAlong(patches);
    const { versions } = new VersionChain({ patches });
    for (let count = (longest?.count ?? 0) + 1; count < patches.length; count++) {
      const chain = this.#rangesOf(patches.slice(0, count));
      this.#recorded.releases.push({ version: versions[count - 1], origin: "presumed", chain });
    }
    if (longest?.count !== patches.length) this.#adoptHistory(channel, patches, repository.history);
    return this.noteRelease(patches, { origin: "adopted", plan: repository.plans[0] });
  }

  /** The releases that a channel has had, oldest first. */
  servedBy(channel: string): RecordedRelease[] {
    const { served, releases } = this.#recorded;
    return served.filter((each) => isSameChannel(each.channel, channel)).map(({ release }) => releases[release]);
  }

  noteServed(channel: string, patches: readonly ChainPatch[]): void {
    const release = this.releaseOf(patches);
    if (!release || this.servedBy(channel).at(-1) === release) return;
    this.#recorded.served.push({ channel, release: this.#recorded.releases.indexOf(release) });
  }

  /** The newest release that has ended at this version, and whose chain is known. */
  releaseAt(version: string): RecordedRelease | undefined {
    const isAt = (release: RecordedRelease): boolean =>
      release.version === version || compareVersions(release.version, version) === 0;
    return this.#recorded.releases.findLast((release) => release.chain.length > 0 && isAt(release));
  }

  withdrawnFrom(channel: string): string[] {
    return this.#recorded.withdrawn
      .filter((each) => isSameChannel(each.channel, channel))
      .map(({ version }) => version);
  }

  setWithdrawn(channel: string, versions: readonly string[]): void {
    if (String(this.withdrawnFrom(channel)) === String(versions)) return;
    const others = this.#recorded.withdrawn.filter((each) => !isSameChannel(each.channel, channel));
    this.#recorded.withdrawn = [...others, ...[...new Set(versions)].map((version) => ({ channel, version }))];
  }

  /** The conflicts that clients must hear of. A release that is only presumed is no reason to advise a repair. */
  changesAlong(patches: readonly ChainPatch[]): Conflict[] {
    return this.conflictsWith(patches).filter(
      ({ release, count }) => count < patches.length || release.origin !== "presumed",
    );
  }

  /** What a channel with these patches must tell its clients. `obsoletePaths` is missing while its own paths are unknown. */
  historyFor(
    channel: string,
    patches: readonly ChainPatch[],
  ): Omit<VersionHistory, "obsoletePaths"> & Partial<VersionHistory> {
    const chain = new VersionChain({ patches });
    const { releases, paths } = this.#recorded;
    const isLacking = (version: string): boolean => chain.countAt(version) === undefined;
    const withdrawnVersions = this.withdrawnFrom(channel).filter(isLacking);
    const released = [...new Set(releases.map(({ version }) => version))];
    const history = {
      changedVersions: [...new Set(this.changesAlong(patches).map(({ release }) => release.version))],
      withdrawnVersions,
      otherVersions: released.filter((version) => isLacking(version) && !withdrawnVersions.includes(version)),
    };
    const own = this.releaseOf(patches)?.paths;
    if (!own) return history;
    // What only an earlier version of this very chain had is deleted by the chain's own patches.
    const along = new Set(this.releasesAlong(patches).map(({ release }) => release));
    const isObsolete = new Uint8Array(paths.length);
    for (const release of releases.filter((each) => !along.has(each))) {
      for (const [start, end] of release.paths ?? []) isObsolete.fill(1, start, end);
    }
    for (const [start, end] of own) isObsolete.fill(0, start, end);
    return { ...history, obsoletePaths: paths.filter((_, position) => isObsolete[position]) };
  }

  /** A channel still names the versions that a lost record knew, though not their chains. */
  #adoptHistory(channel: string, patches: readonly ChainPatch[], history: VersionHistory): void {
    const { releases } = this.#recorded;
    const { changedVersions, withdrawnVersions, otherVersions, obsoletePaths } = history;
    const changed = this.conflictsWith(patches).map(({ release }) => release.version);
    const unknown = [
      ...changedVersions.filter((version) => !changed.includes(version)),
      ...[...withdrawnVersions, ...otherVersions].filter(
        (version) => !releases.some((each) => each.version === version),
      ),
    ];
    for (const version of unknown) {
      const release: RecordedRelease = { version, origin: "adopted", chain: [] };
      this.notePaths(release, obsoletePaths);
      releases.push(release);
    }
    this.setWithdrawn(channel, [...this.withdrawnFrom(channel), ...withdrawnVersions]);
  }

  #contentOf(release: RecordedRelease): RecordedRelease {
    return this.#recorded.releases[release.sameAs ?? -1] ?? release;
  }

  #index(name: string, position: number): void {
    this.#patchPositions.set(pathKey(name), [...(this.#patchPositions.get(pathKey(name)) ?? []), position]);
  }

  #positionOf({ name, length }: ChainPatch): number {
    const hasLength = (position: number): boolean =>
      length === undefined || this.#recorded.patches[position].length === length;
    return this.#patchPositions.get(pathKey(name))?.findLast(hasLength) ?? NOT_RECORDED;
  }

  #rangesOf(patches: readonly ChainPatch[]): PositionRanges {
    return toRanges(patches.map((patch) => this.#positionOf(patch)));
  }
}
