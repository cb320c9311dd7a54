import { invalidField, requireInteger, withRun } from "@zipatch/common";
import { asFileName, inUpdateOrder, RECORD_FILE, type RepositoryOptions, VersionChain } from "@zipatch/format/internal";
import { channelNameOf, fileNameOf } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import type { Entry } from "./channel-entry.ts";
import { namesOf } from "./choose-chain.ts";
import { expectInstall } from "./expect-install.ts";
import { filesNamedBy, noteNamedFiles } from "./file-ages.ts";
import { gatherChains } from "./gather-chains.ts";
import { type SiteOptions, withSite } from "./open-site.ts";
import { checkPublishedNames } from "./patch-identity.ts";
import type { Publishing } from "./publishing.ts";
import { isSameChannel, STABLE } from "./read-site.ts";
import { BUILD_FOLDER, type BuildInputs, releaseBuild } from "./release-build.ts";
import { candidateFor, NO_INPUTS, type RepositoryInputs, releaseRepository } from "./release-repository.ts";
import { signOtherChannels, signOwnChannel } from "./sign-channels.ts";
import { findNewFiles } from "./site-files.ts";
import { chooseWithdrawal } from "./withdraw.ts";
import { forgetUploads, writeSite } from "./write-site.ts";

export interface PublishOptions extends SiteOptions, ThreadOptions, RepositoryOptions {
  /** `stable` by default. */
  channel?: string;
  /** Seconds until clients refuse the channel; 30 days by default. */
  expiresIn?: number;
  /** Publishes what would be refused, unless it gives a published name other bytes. Later versions are withdrawn. */
  replace?: boolean;
  /** A folder of game files, which becomes the next release. It needs `as`, and no inputs. */
  build?: string;
  /** The version of `build`. */
  as?: string;
  /** Globs for the files of `build` that are left out. */
  exclude?: readonly string[];
  /** The root of a real install. The release is refused unless it gives that install's files. */
  expect?: string;
  /** A version to take back, with all later ones. It needs no inputs. */
  withdraw?: string;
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

type Inputs = Map<string, RepositoryInputs & Partial<BuildInputs>>;

/** Gives each repository that the run is about what it gets. */
async function readInputs(inputs: readonly string[], run: Publishing): Promise<Inputs> {
  const { site, build, as: version, withdraw, exclude, repository, versionFile } = run.options;
  if ([build !== undefined, withdraw !== undefined, inputs.length > 0].filter(Boolean).length > 1) {
    throw invalidField("inputs", "give only one of patches, --build and --withdraw.");
  }
  if (build !== undefined && version !== undefined) return new Map([await releaseBuild(build, version, run)]);
  if ((build ?? version ?? exclude) !== undefined)
    throw invalidField("build", "--build and --as go together, and --exclude needs both.");
  if (withdraw !== undefined) return chooseWithdrawal(withdraw, run);
  const settings = {
    site: site.folder.pathOf(""),
    onto: site.onto,
    channels: site.channels,
    repository,
    versionFile,
    run,
  };
  const { chains, promoted } = await gatherChains(inputs, settings);
  const inputsOf = (name: string): RepositoryInputs => ({
    given: chains.get(name) ?? [],
    promoted: promoted.findLast((each) => each.name === name),
  });
  return new Map([...namesOf(promoted), ...chains.keys()].map((name) => [name, inputsOf(name)]));
}

/** The channel's next repositories: those that it has, and those that the inputs name. */
async function releaseAll(inputs: Inputs, run: Publishing): Promise<Entry[]> {
  const { site, channel, expect } = run.options;
  const before = site.channelNamed(channel)?.repositories;
  const names = new Set([...namesOf(before ?? []), ...inputs.keys()]);
  if (names.size === 0)
    throw invalidField("patches", "there are none, and the site has no such channel to sign afresh.");
  const entries: Entry[] = [];
  for (const { name } of inUpdateOrder(Array.from(names, (each) => ({ name: each })))) {
    const own = inputs.get(name);
    const candidate = candidateFor(name, own ?? NO_INPUTS, run);
    entries.push(await releaseRepository(candidate, run, own?.chosen?.by === "withdrawal"));
    if (own?.given.length) await own.verify?.(await candidate.plan());
    if (expect !== undefined) await expectInstall(expect, candidate, own !== undefined, run);
    candidate.log.noteServed(channel, candidate.patches);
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

async function publishLocked(given: readonly string[], expiresIn: number, run: Publishing): Promise<Published> {
  const { site, channel } = run.options;
  const addressesOf = (repositories: readonly Entry["repository"][]): string[] =>
    filesNamedBy(repositories).map(({ address }) => address);
  const named = new Set(addressesOf(site.channels.flatMap(({ repositories }) => repositories)));
  const published = new Set(site.record.repositories.flatMap(({ patches }) => patches.map(({ address }) => address)));
  const inputs = await readInputs(given, run);
  const chains = new Map(Array.from(inputs, ([name, each]) => [name, each.given]));
  await checkPublishedNames(chains, run);
  const entries = await releaseAll(inputs, run);
  const others = await signOtherChannels(run);
  const files = await findNewFiles([...entries, ...others.entries], chains, { published, named }, run);

  const issued = new Date();
  const expires = new Date(issued.getTime() + 1000 * expiresIn);
  const repositories = entries.map(({ repository }) => repository);
  const otherChannels = [...site.channels.filter(({ name }) => !isSameChannel(name, channel)), ...site.found.untrusted];
  const otherRepositories = [
    ...otherChannels.flatMap((each) => each.repositories),
    ...others.entries.map(({ repository }) => repository),
  ];
  site.noteChannel(channel);
  noteNamedFiles(site.record, [...repositories, ...otherRepositories], issued);
  const record = await site.changedRecord();
  const signed = new Map([...(record ? [[RECORD_FILE, record] as const] : []), ...others.files]);
  const own = await signOwnChannel({ name: channel, issued, expires }, repositories, site.privateKeys, run);
  signed.set(site.channelNamed(channel)?.file ?? `${channel}.json`, own);

  const newlyNamed = addressesOf(repositories).filter((address) => !named.has(address));
  const upload = await writeSite({ files, signed, newlyNamed }, run);
  return {
    channel,
    expires: expires.toISOString(),
    upload,
    repositories: entries.map((entry) => describeRepository(entry, run)),
  };
}

/** Adds patches, a build folder or another channel's release to a site, and signs its channel. */
export function publish(inputs: readonly string[], options: PublishOptions): Promise<Published> {
  return withRun({ inputs, options }, async (call) => {
    const { channel = STABLE, expiresIn = 30 * DAY_SECONDS, sources = [], replace = false } = call.options;
    asFileName("channel's name", channel);
    requireInteger("seconds until the channel expires", Math.ceil(expiresIn), 1, MAX_LIFE_SECONDS);
    const promoted = [...inputs]
      .filter((input) => typeof input === "string" && /\.json$/i.test(fileNameOf(input)))
      .map(channelNameOf);
    return withSite(call, [channel, ...promoted], async (site) => {
      const run = call.child({ site, channel, replace, sources });
      const published = await publishLocked(inputs, expiresIn, run).finally(() => site.folder.remove(BUILD_FOLDER));
      await call.options.deliver?.(published);
      await forgetUploads(site.folder);
      return published;
    });
  });
}
