// Gives each repository of a channel its history, and signs the channels that a run changes.
//
// A player may change channels. So where a release adds a file that another channel lacks, or ends at a version
// that another channel passes through with other content, that channel must hear of it too. It is signed again
// with its own release and its own date of expiry.

import { invalidField, joinPath, pathKey } from "@zipatch/common";
import {
  type Channel,
  type ChannelRepository,
  findSigners,
  publicKeyOf,
  signChannel,
  type VersionHistory,
} from "@zipatch/format/internal";
import type { Entry } from "./channel-entry.ts";
import type { Publishing } from "./publishing.ts";
import { isSameChannel, type SiteChannel } from "./read-site.ts";
import { candidateFor, NO_INPUTS, releaseRepository } from "./release-repository.ts";

type Repositories = readonly Entry["repository"][];

function withHistories(
  channel: string,
  repositories: Repositories,
  { options: { site } }: Publishing,
): ChannelRepository[] {
  // Repositories may share a folder, and a file may have moved from one to another.
  const pathsInUse = new Set<string>();
  for (const repository of repositories) {
    const log = site.logOf(repository.name);
    for (const path of log.pathsOf(log.releaseOf(log.patchesOf(repository))) ?? []) {
      pathsInUse.add(pathKey(joinPath(repository.folder, path)));
    }
  }
  return repositories.map((repository) => {
    const { name, folder } = repository;
    const log = site.logOf(name);
    const history = log.historyFor(channel, log.patchesOf(repository));
    const obsolete = history.obsoletePaths ?? site.repositoryIn(channel, name)?.history.obsoletePaths ?? [];
    const obsoletePaths = obsolete.filter((path) => !pathsInUse.has(pathKey(joinPath(folder, path))));
    return { ...repository, history: { ...history, obsoletePaths } };
  });
}

export const signOwnChannel = (
  channel: Omit<Channel, "repositories">,
  repositories: Repositories,
  privateKeys: readonly string[],
  run: Publishing,
): Promise<Uint8Array> =>
  signChannel({ ...channel, repositories: withHistories(channel.name, repositories, run) }, privateKeys);

/** The repositories of a channel for which the record has more in a list than the channel does. */
function findOutdated(channel: SiteChannel, list: keyof VersionHistory, run: Publishing): string[] {
  const outdated = withHistories(channel.name, channel.repositories, run).filter(({ history }, index) => {
    const told = new Set(channel.repositories[index].history[list]);
    return history[list].some((item) => !told.has(item));
  });
  return outdated.map(({ name }) => name);
}

/** The private keys that have signed a channel, or `undefined` if the run lacks one of them. */
async function keysOf({ bytes }: SiteChannel, privateKeys: readonly string[]): Promise<string[] | undefined> {
  const publicKeys = await Promise.all(privateKeys.map(publicKeyOf));
  return (await findSigners(bytes, publicKeys))?.map((key) => privateKeys[publicKeys.indexOf(key)]);
}

/** Signs again the other channels whose players would otherwise end with wrong files after a change of channel. */
export async function signOtherChannels(
  run: Publishing,
): Promise<{ files: Map<string, Uint8Array>; entries: Entry[] }> {
  const files = new Map<string, Uint8Array>();
  const entries: Entry[] = [];
  for (const channel of run.options.site.channels.filter(({ name }) => !isSameChannel(name, run.options.channel))) {
    const changed = findOutdated(channel, "changedVersions", run);
    if (changed.length === 0 && findOutdated(channel, "obsoletePaths", run).length === 0) continue;
    const keys = await keysOf(channel, run.options.site.privateKeys);
    if (!keys) {
      const problem = `${channel.file} must be signed again, or players who change to it will keep files of this release`;
      if (changed.length > 0 && !run.options.replace)
        throw invalidField(changed[0], `${problem}. Give its keys with --sign too, or add --replace.`);
      run.warn(`${problem}. Sign it afresh with its own keys.`);
      continue;
    }
    const repositories: Entry["repository"][] = [];
    for (const repository of channel.repositories) {
      const own = run.child({ channel: channel.name });
      const isChanged = changed.includes(repository.name);
      const entry = isChanged && (await releaseRepository(candidateFor(repository.name, NO_INPUTS, own), own));
      if (entry) entries.push(entry);
      repositories.push(entry ? entry.repository : repository);
    }
    files.set(channel.file, await signOwnChannel(channel, repositories, keys, run));
  }
  return { files, entries };
}
