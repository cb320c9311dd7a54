// Takes one repository from its inputs to its entry in the channel. It writes no file, and notes the release in the record.

import { invalidField } from "@zipatch/common";
import { type ChannelRepository, VersionChain } from "@zipatch/format/internal";
import { Candidate } from "./candidate.ts";
import { type Entry, encodeEntry, namesForClients } from "./channel-entry.ts";
import { findStaleChannel, type Objection, ReleaseCheck } from "./check-release.ts";
import { chooseChain, namesOf } from "./choose-chain.ts";
import type { InputPatch } from "./gather-chains.ts";
import { pathsOfPlan } from "./published-site.ts";
import type { Publishing } from "./publishing.ts";
import { hasFile } from "./site-files.ts";

export interface RepositoryInputs {
  given: readonly InputPatch[];
  promoted: ChannelRepository | undefined;
  /** The whole chain, where a build folder or a withdrawal has decided it. */
  chosen?: { names: readonly string[]; by: "build" | "withdrawal" };
}

export const NO_INPUTS: RepositoryInputs = { given: [], promoted: undefined };

const isSame = (a: readonly string[], b: readonly string[] | undefined): boolean => a.join("/") === b?.join("/");

/** The entry that some channel has for this very chain, if any. Promoting a channel then builds nothing. */
function findEntry(
  { name, log, patches }: Candidate,
  { options: { site, channel } }: Publishing,
): ChannelRepository | undefined {
  const names = namesForClients(patches, log);
  const own = site.repositoryIn(channel, name);
  return [...(own ? [own] : []), ...site.repositoriesNamed(name)].find((each) => isSame(names, namesOf(each.patches)));
}

async function hasAllPlans({ plans }: ChannelRepository, run: Publishing): Promise<boolean> {
  for (const { path, length } of plans) if (!(await hasFile(path, length, run))) return false;
  return true;
}

/** Plans that the site has lost are made again, unless that would mean reading patches that nobody has asked to publish. */
async function entryOf(candidate: Candidate, run: Publishing): Promise<Entry> {
  const { name, log, given } = candidate;
  const found = findEntry(candidate, run);
  if (found) {
    const [{ path, length }] = found.plans;
    const canMakePlans = given.size > 0 || (await hasFile(path, length, run));
    if (!canMakePlans || (await hasAllPlans(found, run))) return { repository: found, planFiles: new Map() };
  }
  const plan = await candidate.plan();
  const naming = { names: namesForClients(candidate.patches, log), addresses: candidate.addresses(plan) };
  return encodeEntry(name, plan, naming, run);
}

function refuseUnlessReplacing(name: string, objection: Objection | undefined, run: Publishing): void {
  if (objection && !run.options.replace) {
    throw invalidField(name, `${objection.problem} ${objection.remedy}. If this is what you mean, add --replace.`);
  }
  if (objection) run.warn(`${name}: ${objection.problem} --replace publishes it all the same.`);
}

async function judge(
  candidate: Candidate,
  before: readonly string[],
  isWithdrawal: boolean,
  run: Publishing,
): Promise<ReleaseCheck> {
  const { name, log } = candidate;
  const check = new ReleaseCheck(candidate, run);
  const objection = isWithdrawal ? undefined : await check.findObjection();
  if (!isWithdrawal) refuseUnlessReplacing(name, objection, run);
  await check.warnOfDoubts();
  const chain = new VersionChain(candidate);
  const withdrawn = [...log.withdrawnFrom(run.options.channel), ...(objection || isWithdrawal ? before : [])];
  log.setWithdrawn(
    run.options.channel,
    withdrawn.filter((version) => chain.countAt(version) === undefined),
  );
  return check;
}

export function candidateFor(name: string, { given, promoted, chosen }: RepositoryInputs, run: Publishing): Candidate {
  const { site, channel, replace } = run.options;
  const log = site.logOf(name);
  const own = site.repositoryIn(channel, name);
  const chainOf = (repository: ChannelRepository): string[] => namesOf(log.patchesOf(repository));
  const names =
    chosen?.names ??
    chooseChain({
      given: namesOf(given),
      promoted: promoted && chainOf(promoted),
      own: own && chainOf(own),
      published: site.repositoriesNamed(name).map(chainOf),
      replace,
    });
  return Object.assign(new Candidate(name, names, given, run), { isFromBuild: chosen?.by === "build" });
}

export async function releaseRepository(candidate: Candidate, run: Publishing, isWithdrawal = false): Promise<Entry> {
  const { name, log } = candidate;
  const repository = run.options.site.repositoryIn(run.options.channel, name);
  const own = repository ? log.patchesOf(repository) : [];
  if (isSame(namesOf(candidate.patches), namesOf(own))) {
    refuseUnlessReplacing(name, findStaleChannel(candidate, run), run);
    return entryOf(candidate, run);
  }

  const { sameAs } = await judge(candidate, new VersionChain({ patches: own }).versions, isWithdrawal, run);
  const known = log.releaseOf(candidate.patches);
  if (known?.origin === "published" && known.paths && !sameAs) return entryOf(candidate, run);
  const plan = await candidate.plan();
  candidate.record(candidate.addresses(plan));
  const release = log.noteRelease(candidate.patches, { origin: "published", sameAs });
  log.notePaths(release, pathsOfPlan(plan));
  const entry = await entryOf(candidate, run);
  release.plan ??= entry.repository.plans[0];
  return entry;
}
