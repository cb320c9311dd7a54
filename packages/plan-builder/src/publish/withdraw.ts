import { invalidField } from "@zipatch/common";
import {
  isOlder,
  parseRetailName,
  type RecordedRelease,
  VersionChain,
  versionFromArgument,
} from "@zipatch/format/internal";
import { namesOf } from "./choose-chain.ts";
import type { Publishing } from "./publishing.ts";
import type { ChainPatch } from "./release-log.ts";
import { NO_INPUTS, type RepositoryInputs } from "./release-repository.ts";

/** How many of a chain's patches come before a version. All parts of a history go together. */
function countBefore(patches: readonly ChainPatch[], version: string): number | undefined {
  const count = new VersionChain({ patches }).countAt(version);
  if (!count) return undefined;
  const last = parseRetailName(patches[count - 1].name);
  const isOfSameHistory = ({ name }: ChainPatch): boolean => name.startsWith(`H${last?.date}`);
  return last?.isHistory ? patches.findIndex(isOfSameHistory) : count - 1;
}

/** The repository that has a version, and the chain that the channel goes back to. There is none if that is done already. */
export function chooseWithdrawal(given: string, run: Publishing): Map<string, RepositoryInputs> {
  const { site, channel, repository } = run.options;
  const version = versionFromArgument(given);
  const repositories =
    site.channelNamed(channel)?.repositories.filter(({ name }) => name === (repository ?? name)) ?? [];
  const found = repositories.flatMap((each) => {
    const log = site.logOf(each.name);
    const count = countBefore(log.patchesOf(each), version);
    return count === undefined ? [] : { name: each.name, log, before: log.patchesOf(each).slice(0, count) };
  });
  if (
    found.length === 0 &&
    repositories.some(({ name }) => site.logOf(name).withdrawnFrom(channel).includes(version))
  ) {
    run.warn(`${version} has been withdrawn from ${channel} already.`);
    return new Map();
  }
  if (found.length === 0)
    throw invalidField("withdraw", `${channel} has no version ${version}${repository ? ` of ${repository}` : ""}.`);
  if (found.length > 1)
    throw invalidField("withdraw", `${namesOf(found).join(", ")} all have ${version}. Choose one with --repository.`);
  const [{ name, log, before }] = found;
  // The bad release may have replaced earlier patches too, and then the release before it is what players had.
  const isUsable = before.length > 0 && !log.conflictsWith(before).some(({ count }) => count === before.length);
  const isEarlier = (release: RecordedRelease): boolean =>
    countBefore(log.chainOf(release), version) === undefined &&
    !isOlder(version, release.version) &&
    !log.withdrawnFrom(channel).includes(release.version);
  const earlier = log.servedBy(channel).findLast(isEarlier);
  const chain = isUsable ? before : earlier && log.chainOf(earlier);
  if (!chain)
    throw invalidField(
      "withdraw",
      `${channel} has had no release of ${name} before ${version}. Publish a newer one in its place.`,
    );
  return new Map([[name, { ...NO_INPUTS, chosen: { names: namesOf(chain), by: "withdrawal" } }]]);
}
