import { invalidField, isUrl, type RunOptions, requireInteger, withRun } from "@zipatch/common";
import {
  asFileName,
  inUpdateOrder,
  publicKeyOf,
  RECORD_FILE,
  type RepositoryOptions,
  signRecord,
  VersionChain,
} from "@zipatch/format/internal";
import type { HttpOptions } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Entry } from "./channel-entry.ts";
import { STABLE } from "./check-release.ts";
import { namesOf } from "./choose-chain.ts";
import { type Gathered, gatherChains } from "./gather-chains.ts";
import { checkPublishedNames } from "./patch-identity.ts";
import { PublishedSite } from "./published-site.ts";
import type { Publishing } from "./publishing.ts";
import { readSite } from "./read-site.ts";
import { releaseRepository } from "./release-repository.ts";
import { signOtherChannels, signOwnChannel } from "./sign-channels.ts";
import { findNewFiles } from "./site-files.ts";
import { SiteFolder } from "./site-folder.ts";
import { forgetUploads, writeSite } from "./write-site.ts";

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
  /** Publishes what would be refused, unless it gives a published name other bytes. Later versions are withdrawn. */
  replace?: boolean;
  http?: HttpOptions;
  /** @internal Passes the result on. If the process dies before this ends, the next run lists the same files. */
  deliver?: (published: Published) => Promise<void>;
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
const MAX_LIFE_SECONDS = 36_500 * DAY_SECONDS;

const filesOf = ({ patches, plans }: Entry["repository"]): string[] => [
  ...patches.map(({ address }) => address).filter((address) => !isUrl(address)),
  ...plans.map(({ path }) => path),
];

/** The channel's next repositories: those that it has, and those that the inputs name. */
async function releaseAll({ chains, promoted }: Gathered, run: Publishing): Promise<Entry[]> {
  const { site, channel } = run.options;
  const before = site.channelNamed(channel)?.repositories;
  const names = new Set([...namesOf(before ?? []), ...namesOf(promoted), ...chains.keys()]);
  if (names.size === 0)
    throw invalidField("patches", "there are none, and the site has no such channel to sign afresh.");
  const entries: Entry[] = [];
  for (const { name } of inUpdateOrder(Array.from(names, (each) => ({ name: each })))) {
    const inputs = { given: chains.get(name) ?? [], promoted: promoted.findLast((each) => each.name === name) };
    entries.push(await releaseRepository(name, inputs, run));
  }
  const lacking = new Set(
    site.channels.flatMap(({ repositories }) => namesOf(repositories)).filter((name) => !names.has(name)),
  );
  if (!before && lacking.size > 0) {
    const remedy = `To begin with all that another channel has, give its file as an input too, such as ${site.channels[0].file}.`;
    run.warn(`The new channel ${channel} lacks ${[...lacking].join(", ")}, which the site has. ${remedy}`);
  }
  return entries;
}

function describeRepository(
  { repository }: Entry,
  { options: { site, channel } }: Publishing,
): Published["repositories"][number] {
  const { name } = repository;
  const log = site.logOf(name);
  const patches = log.patchesOf(repository);
  const had = new Set(namesOf(log.patchesOf(site.repositoryIn(channel, name) ?? { patches: [] })));
  const newPatches = patches.filter((patch) => !had.has(patch.name)).length;
  return { name, latest: new VersionChain({ patches }).latest ?? "", patches: patches.length, newPatches };
}

async function publishLocked(
  gathered: Gathered,
  privateKeys: readonly string[],
  expiresIn: number,
  run: Publishing,
): Promise<Published> {
  const { site, channel } = run.options;
  const named = new Set(site.channels.flatMap(({ repositories }) => repositories.flatMap(filesOf)));
  const published = new Set(site.record.repositories.flatMap(({ patches }) => patches.map(({ address }) => address)));
  await checkPublishedNames(gathered.chains, run);
  const entries = await releaseAll(gathered, run);
  const others = await signOtherChannels(privateKeys, run);
  const files = await findNewFiles([...entries, ...others.entries], gathered.chains, published, run);

  site.noteChannel(channel);
  const record = await signRecord(site.record, privateKeys);
  const isRecordNew = Buffer.compare(record, site.recordBytes ?? new Uint8Array()) !== 0;
  const issued = new Date();
  const expires = new Date(issued.getTime() + 1000 * expiresIn);
  const repositories = entries.map(({ repository }) => repository);
  const own = await signOwnChannel({ name: channel, issued, expires }, repositories, privateKeys, run);
  const signed = new Map([...(isRecordNew ? [[RECORD_FILE, record] as const] : []), ...others.files]);
  signed.set(site.channelNamed(channel)?.file ?? `${channel}.json`, own);

  const newlyNamed = repositories.flatMap(filesOf).filter((address) => !named.has(address));
  const upload = await writeSite({ files, signed, newlyNamed }, run);
  return {
    channel,
    expires: expires.toISOString(),
    upload,
    repositories: entries.map((entry) => describeRepository(entry, run)),
  };
}

/** Adds patches, patch lists, trees of patches or another channel's release to a site, and signs its channel. */
export function publish(inputs: readonly string[], options: PublishOptions): Promise<Published> {
  return withRun({ inputs, options }, async (call) => {
    const { site: root, channel = STABLE, expiresIn = 30 * DAY_SECONDS, sources = [], replace = false } = call.options;
    if (typeof root !== "string" || root === "" || isUrl(root))
      throw invalidField("site", "it is not a folder's path.");
    asFileName("channel's name", channel);
    requireInteger("seconds until the channel expires", Math.ceil(expiresIn), 1, MAX_LIFE_SECONDS);
    const privateKeys = [call.options.sign ?? ""].flat();
    const keys = [...(await Promise.all(privateKeys.map(publicKeyOf))), ...[call.options.trust ?? []].flat()];
    const folder = new SiteFolder(root);
    return folder.whileLocked(async () => {
      const state = await readSite({ folder, channel, keys, sources, run: call });
      const site = await new PublishedSite(folder, state, sources, call).adoptChannels();
      const gathered = await gatherChains(inputs, { ...call.options, channels: site.channels, run: call });
      const published = await publishLocked(
        gathered,
        privateKeys,
        expiresIn,
        call.child({ site, channel, replace, sources }),
      );
      await call.options.deliver?.(published);
      await forgetUploads(folder);
      return published;
    });
  });
}
