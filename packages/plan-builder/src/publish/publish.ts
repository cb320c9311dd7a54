import { createPublicKey } from "node:crypto";
import {
  checkArguments,
  invalidField,
  isUrl,
  type RunOptions,
  requireInteger,
  throwIfCancelled,
} from "@zipatch/common";
import {
  asFileName,
  type Channel,
  type ChannelRepository,
  chainOfRepository,
  importKey,
  inUpdateOrder,
  type RepositoryOptions,
  signChannel,
} from "@zipatch/format/internal";
import { type HttpOptions, httpOfRun, Site } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { type BuildMeans, type BuiltRepository, buildRepository } from "./build-repository.ts";
import { chooseChain } from "./choose-chain.ts";
import { type Gathered, gatherChains } from "./gather-chains.ts";
import { SiteFolder } from "./site-folder.ts";

export interface PublishOptions extends RunOptions, ThreadOptions, RepositoryOptions {
  /** The folder that is uploaded as it is. */
  site: string;
  /** Ed25519 private keys in PEM, each of which signs the channel. */
  sign: string | readonly string[];
  /** Further public keys whose channels may be built on, as after a change of keys. */
  trust?: string | readonly string[];
  /** `stable` by default. */
  channel?: string;
  /** Seconds until clients refuse the channel; 30 days by default. */
  expiresIn?: number;
  /** Folders or base URLs that have copies of patches: those of a list, or those that the site's folder lacks. */
  sources?: readonly string[];
  http?: HttpOptions;
}

export interface Published {
  channel: string;
  /** An ISO date. */
  expires: string;
  /** What is new, relative to the site, in the order in which it must be uploaded. The channel is last. */
  upload: string[];
  repositories: { name: string; latest: string; patches: number; newPatches: number }[];
}

const DAY_SECONDS = 86_400;
const LONGEST_LIFE_SECONDS = 36_500 * DAY_SECONDS;

const publicKeyOf = (privateKey: string): string =>
  createPublicKey(privateKey).export({ type: "spki", format: "pem" }).toString();

const filesOf = ({ patches, plans }: ChannelRepository): string[] => [
  ...patches.map(({ address }) => address).filter((address) => !isUrl(address)),
  ...plans.map(({ path }) => path),
];

/** The channel's next repositories, with all that had to be built for them. */
async function buildRelease(
  { chains, promoted }: Gathered,
  before: readonly ChannelRepository[],
  channels: readonly Channel[],
  means: BuildMeans,
): Promise<{ repositories: ChannelRepository[]; builds: BuiltRepository[] }> {
  const repositories = new Map([...before, ...promoted].map((repository) => [repository.name, repository]));
  const builds: BuiltRepository[] = [];
  for (const { name, patches } of inUpdateOrder(Array.from(chains, ([name, patches]) => ({ name, patches })))) {
    const published = channels.flatMap((channel) => channel.repositories.filter((each) => each.name === name));
    const choice = chooseChain(patches, repositories.get(name), published);
    if (choice.added.length === 0 && choice.built) {
      repositories.set(name, choice.built);
      continue;
    }
    const build = await buildRepository(name, choice, {
      ...means,
      versionFile: means.versionFile ?? published[0]?.versionFile,
    });
    for (const { address, from, length } of build.patchFiles) {
      await means.folder.refuseOtherPatch(address, from, length, means);
    }
    builds.push(build);
    repositories.set(name, build.repository);
  }
  if (repositories.size === 0) {
    throw invalidField("patches", "there are none, and the site has no such channel to sign afresh.");
  }
  return { repositories: inUpdateOrder([...repositories.values()]), builds };
}

function describe(channel: Channel, before: readonly ChannelRepository[], channels: readonly Channel[]): Published {
  const known = new Set(channels.flatMap(({ repositories }) => repositories.flatMap(filesOf)));
  const isPlan = (path: string): number => Number(path.endsWith(".plan"));
  const files = [...new Set(channel.repositories.flatMap(filesOf))].filter((path) => !known.has(path));
  return {
    channel: channel.name,
    expires: channel.expires.toISOString(),
    upload: [...files.sort((a, b) => isPlan(a) - isPlan(b)), `${channel.name}.json`],
    repositories: channel.repositories.map((repository) => {
      const { name, patches } = repository;
      const had = new Set(before.find((each) => each.name === name)?.patches.map((patch) => patch.name));
      const newPatches = patches.filter((patch) => !had.has(patch.name)).length;
      return { name, latest: chainOfRepository(repository).latest ?? "", patches: patches.length, newPatches };
    }),
  };
}

/** Adds patches, patch lists, trees of patches or another channel's release to a site, and signs its channel. */
export async function publish(inputs: readonly string[], options: PublishOptions): Promise<Published> {
  checkArguments({ inputs, options });
  const { site, channel: name = "stable", expiresIn = 30 * DAY_SECONDS, sources = [], signal } = options;
  if (typeof site !== "string" || site === "" || isUrl(site)) throw invalidField("site", "it is not a folder's path.");
  const channelFile = `${asFileName("channel's name", name)}.json`;
  requireInteger("seconds until the channel expires", Math.ceil(expiresIn), 1, LONGEST_LIFE_SECONDS);
  const privateKeys = [options.sign ?? ""].flat();
  for (const key of privateKeys) await importKey(key, "private");

  const folder = new SiteFolder(site);
  const channels = await folder.readChannels(name, [...privateKeys.map(publicKeyOf), ...[options.trust ?? []].flat()]);
  const before = channels.find((each) => each.name.toLowerCase() === name.toLowerCase())?.repositories ?? [];
  const http = httpOfRun(options);
  const gathered = await gatherChains(inputs, { ...options, channels, load: { ...http, signal } });
  const means = {
    ...options,
    folder,
    sources,
    http,
    versionFile: options.versionFile,
    site: new Site(folder.pathOf(channelFile), sources, http),
  };
  const { repositories, builds } = await buildRelease(gathered, before, channels, means);

  const issued = new Date();
  const channel = { name, issued, expires: new Date(issued.getTime() + 1000 * expiresIn), repositories };
  const signed = await signChannel(channel, privateKeys);
  for (const { patchFiles, planFiles } of builds) {
    for (const { address, from, length } of patchFiles) {
      throwIfCancelled(signal);
      await folder.addPatch(address, from, length);
    }
    for (const { address, bytes } of planFiles) await folder.addFile(address, bytes);
  }
  throwIfCancelled(signal);
  await folder.replace(channelFile, signed);
  return describe(channel, before, channels);
}
