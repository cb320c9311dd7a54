// Decides whether a chain may become a channel's release. The rule is that no two releases of a site end at one
// version with different content, and that every release is a whole build. Clients believe a version's name, so a
// mistake that passes here leaves players with wrong bytes that no update mends.
import {
  beginsHistory,
  type ChannelPatch,
  isOlder,
  parseRetailVersion,
  type RecordedRelease,
  VersionChain,
} from "@zipatch/format/internal";
import { findWrongBuild } from "../build-sequence.ts";
import type { Candidate } from "./candidate.ts";
import { isPrefix, namesOf } from "./choose-chain.ts";
import { findListedShortfall, findMissingStart, findPartAfterGap, mayBeginMidChain } from "./fresh-install.ts";
import { findLostChangesInSteps } from "./lost-changes.ts";
import { listNames, type Publishing } from "./publishing.ts";
import { isSameChannel, STABLE } from "./read-site.ts";
import { findDifferentFile } from "./same-content.ts";

/** What is wrong with a release, and what the publisher can do about it. */
export interface Objection {
  problem: string;
  remedy: string;
}

/** The record is uploaded before the channel. If it knows of a later release, the channel is a cached copy or was not uploaded. */
export function findStaleChannel(
  { name, log, patches }: Candidate,
  { options: { site, channel } }: Publishing,
): Objection | undefined {
  const own = site.repositoryIn(channel, name);
  const served = log.servedBy(channel);
  const [deployed, last] = [own && log.releaseOf(log.patchesOf(own)), served.at(-1)];
  if (site.onto === undefined || !deployed || !last || last === deployed || !served.includes(deployed))
    return undefined;
  const lastNames = namesOf(log.chainOf(last));
  const isWithdrawal = isPrefix(lastNames, namesOf(log.chainOf(deployed)));
  const keepsWithdrawn = isWithdrawal && isPrefix(namesOf(log.chainOf(deployed)), namesOf(patches));
  if (isPrefix(lastNames, namesOf(patches)) && !keepsWithdrawn) return undefined;
  return {
    problem: `The site's record has ${channel} at ${last.version}, and its ${channel}.json is at ${deployed.version}.`,
    remedy: "A cache has an old copy, or the last upload did not finish. Wait, or run the last release again",
  };
}

export class ReleaseCheck {
  /** A release with another chain that was found to have the same files. */
  sameAs: RecordedRelease | undefined;
  readonly #candidate: Candidate;
  readonly #run: Publishing;
  readonly #names: string[];
  /** The chain that the channel has now. */
  readonly #own: ChannelPatch[];
  /** How many of the patches make up a release that has passed these checks, or that the publisher has insisted on. */
  readonly #checkedCount: number;

  constructor(candidate: Candidate, run: Publishing) {
    this.#candidate = candidate;
    this.#run = run;
    this.#names = namesOf(candidate.patches);
    this.#own = this.#chainIn(run.options.channel);
    const checked = candidate.log
      .releasesAlong(candidate.patches)
      .find(({ release }) => release.origin === "published");
    this.#checkedCount = checked?.count ?? 0;
  }

  /** The first objection, in the order of the manual's table. */
  async findObjection(): Promise<Objection | undefined> {
    const stale = findStaleChannel(this.#candidate, this.#run);
    if (stale) return stale;
    // The folder is the whole release, so nothing of an earlier patch can be missing from it by mistake.
    if (this.#candidate.isFromBuild) return this.#goesBack() ?? this.#endsEarlier() ?? this.#reusesVersion();
    return (
      this.#goesBack() ??
      (await this.#isNoWholeBuild()) ??
      this.#endsEarlier() ??
      (await this.#losesChanges()) ??
      (await this.#passesOverStable()) ??
      (await this.#reusesVersion())
    );
  }

  /** For a release that is accepted. */
  async warnOfDoubts(): Promise<void> {
    const { name, given, log, patches } = this.#candidate;
    const { channel } = this.#run.options;
    const ownNames = namesOf(this.#own);
    const lastKept = this.#names.findLastIndex((each) => ownNames.includes(each));
    const inserted = this.#names.slice(0, Math.max(0, lastKept)).filter((each) => !ownNames.includes(each));
    if (inserted.length > 0 && this.#dropsNothing()) {
      this.#run.warn(
        `${name}: ${listNames(inserted)} goes in before published patches. Installs that lack it will be scanned once.`,
      );
    }
    const chain = new VersionChain({ patches });
    const restored = log.withdrawnFrom(channel).filter((version) => chain.countAt(version));
    if (restored.length > 0)
      this.#run.warn(`${name}: ${listNames(restored)} was withdrawn, and is now part of the chain again.`);
    if (this.#checkedCount === patches.length) return;
    const plan = await this.#candidate.plan();
    const afterGap = findPartAfterGap(plan, this.#checkedCount);
    if (afterGap) this.#run.warn(`${name}: ${afterGap} comes without the part before it. New installs will lack that.`);
    if (log.patchNamed(this.#names[0]) === undefined && mayBeginMidChain(plan, given.get(this.#names[0]))) {
      this.#run.warn(
        `${name} begins without a history, at ${this.#names[0]}. If earlier patches exist, new installs will lack them.`,
      );
    }
  }

  #chainIn(channel: string): ChannelPatch[] {
    const repository = this.#run.options.site.repositoryIn(channel, this.#candidate.name);
    return repository ? this.#candidate.log.patchesOf(repository) : [];
  }

  #dropsNothing(): boolean {
    return this.#own.every(({ name }) => this.#names.includes(name));
  }

  #latest(): string {
    return new VersionChain(this.#candidate).latest ?? "";
  }

  /** Without `--replace`, only a promotion gets here with the beginning of the channel's chain. */
  #goesBack(): Objection | undefined {
    const later = namesOf(this.#own.slice(this.#names.length));
    if (!isPrefix(this.#names, namesOf(this.#own))) return undefined;
    return {
      problem: `The inputs are behind ${this.#run.options.channel}, which also has ${listNames(later)}.`,
      remedy: `To promote a channel, first bring it up to date by publishing ${this.#run.options.channel}.json to it`,
    };
  }

  async #isNoWholeBuild(): Promise<Objection | undefined> {
    if (this.#checkedCount === this.#names.length) return undefined;
    const plan = await this.#candidate.plan();
    const wrongBuild = findWrongBuild(plan.patches, this.#checkedCount);
    if (wrongBuild) {
      return {
        problem: wrongBuild,
        remedy: "Give every patch in order, or create it again from the last published build",
      };
    }
    const remedy =
      this.#own.length > 0
        ? "Give the patches that are missing too"
        : "Give the whole chain, or publish into a copy of the site that has its channels and plans";
    const shortfall = findListedShortfall(plan, this.#candidate.given.get(this.#names[this.#names.length - 1]));
    // A list that has the history is whole, whatever size it claims.
    const listsHistory = beginsHistory(this.#names[0]) && this.#candidate.given.has(this.#names[0]);
    if (shortfall && !listsHistory) {
      return { problem: `The list begins in mid-chain, and the site lacks patches before it: ${shortfall}.`, remedy };
    }
    if (shortfall) this.#run.warn(`The list of ${this.#candidate.name} may lack patches: ${shortfall}.`);
    const missingStart = findMissingStart(plan, this.#checkedCount);
    return missingStart === undefined
      ? undefined
      : { problem: `The chain cannot install from nothing. ${missingStart}`, remedy };
  }

  #endsEarlier(): Objection | undefined {
    const { latest } = new VersionChain({ patches: this.#own });
    // A list may give retail patches versions that are out of order, so those count only by the chain.
    const goesDown = latest !== undefined && !parseRetailVersion(latest) && isOlder(this.#latest(), latest);
    if (!goesDown && !new VersionChain(this.#candidate).endsBefore(latest)) return undefined;
    return {
      problem: `The chain would end with ${this.#names.at(-1)}, and ${this.#run.options.channel} is at ${latest}, which is newer.`,
      remedy: "Give a patch with a newer version last",
    };
  }

  /** The patches of a channel's chain whose work the candidate undoes. */
  async #lostFrom(chain: readonly ChannelPatch[]): Promise<string[]> {
    const { name, log } = this.#candidate;
    const names = namesOf(chain);
    if (isPrefix(names, this.#names)) return [];
    const release = log.releaseOf(chain);
    const before = release && (await this.#run.options.site.planOf(name, release));
    // Without its plan, nothing shows that a dropped patch is written over.
    if (!before) return names.filter((each) => !this.#names.includes(each));
    return this.#run.complete(findLostChangesInSteps(before, await this.#candidate.plan()));
  }

  async #losesChanges(): Promise<Objection | undefined> {
    const lost = await this.#lostFrom(this.#own);
    if (lost.length === 0) return undefined;
    return {
      problem: `Players of ${this.#run.options.channel} would lose what ${listNames(lost)} wrote, since no newer patch writes over it.`,
      remedy: "Give a chain that has it in its place, and that ends with a new version",
    };
  }

  async #passesOverStable(): Promise<Objection | undefined> {
    if (isSameChannel(this.#run.options.channel, STABLE)) return undefined;
    const stable = this.#chainIn(STABLE);
    const { versions } = new VersionChain({ patches: stable });
    const latest = this.#latest();
    const skipped = namesOf(stable).filter(
      (name, index) => !this.#names.includes(name) && !isOlder(latest, versions[index]),
    );
    if (skipped.length === 0 || isPrefix(this.#names, namesOf(stable))) return undefined;
    // A channel that only goes on from an earlier stable has not chosen to leave anything out.
    const isMerelyBehind =
      this.#own.length > 0 && [this.#names, namesOf(stable)].every((chain) => isPrefix(namesOf(this.#own), chain));
    const isWholeChain = this.#candidate.given.has(this.#names[0]);
    const lost = isMerelyBehind && !isWholeChain ? skipped : await this.#lostFrom(stable);
    const passedOver = skipped.filter((name) => lost.includes(name));
    if (passedOver.length === 0) return undefined;
    return {
      problem: `The chain passes over ${listNames(passedOver)}, which ${STABLE} has.`,
      remedy: `Give ${this.#run.options.site.folder.pathOf(`${STABLE}.json`)} as an input too`,
    };
  }

  async #reusesVersion(): Promise<Objection | undefined> {
    const { name, log, patches } = this.#candidate;
    const rivals = log.conflictsWith(patches).filter(({ count }) => count === patches.length);
    if (rivals.length === 0) return undefined;
    const [{ release }] = rivals;
    const remedy =
      "A newer patch after it would do: give that as well, and installs at this version will be scanned once";
    const released = `A release has already ended at ${release.version}`;
    // A newer history or a roll-up may well give the same files by other patches.
    const before =
      rivals.length === 1 && !this.#dropsNothing() ? await this.#run.options.site.planOf(name, release) : undefined;
    if (before) {
      const different = await findDifferentFile(
        before,
        await this.#candidate.plan(),
        this.#candidate.source(),
        this.#run,
      );
      if (different !== undefined)
        return { problem: `${released}, with another ${different} than this chain gives.`, remedy };
      this.sameAs = release;
      return undefined;
    }
    const theirs = namesOf(log.chainOf(release));
    const added = this.#names.filter((each) => !theirs.includes(each));
    const dropped = theirs.filter((each) => !this.#names.includes(each));
    const differences = [
      ...(added.length > 0 && theirs.length > 0 ? [`without ${listNames(added)}`] : []),
      ...(dropped.length > 0 ? [`with ${listNames(dropped)}`] : []),
    ];
    return {
      problem: `${released} ${differences.join(" and ") || "by another chain"}, so that version would mean two contents.`,
      remedy,
    };
  }
}
