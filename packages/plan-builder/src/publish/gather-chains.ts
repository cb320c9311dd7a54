import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { invalidField, isUrl, LIMITS, startsWith, withIo } from "@zipatch/common";
import {
  type BlockDigests,
  type Channel,
  type ChannelRepository,
  inChainOrder,
  looksLikeChannel,
  PATCH_MAGIC,
  parsePatchList,
  type RepositoryOptions,
  refuseMixedUp,
  selectRepository,
} from "@zipatch/format/internal";
import {
  channelNameOf,
  decodeFrom,
  describeLocation,
  fileNameOf,
  folderOf,
  type HttpRun,
  isFolder,
  isForeignTo,
  loadUnsigned,
  parseUrl,
  patchesInFolder,
  peek,
} from "@zipatch/patch-source/internal";
import { describeInput } from "../patch-input.ts";
import { type Batch, identify } from "./identify.ts";
import type { LocalFile } from "./site-folder.ts";

/** A patch among the inputs: a local file, or one that stays at its URL. */
export interface InputPatch {
  name: string;
  /** Only a bare URL has none. */
  length?: number;
  file?: LocalFile;
  url?: string;
  isForeign?: boolean;
  version?: string;
  sha1?: BlockDigests;
  installedSize?: number;
  /** Known once the patch has been read. */
  sha256?: string;
  /** Set where its name is published, and nothing but its length has shown it to be that patch. */
  isUnproven?: boolean;
}

export interface Gathered {
  /** By repository, in chain order. */
  chains: Map<string, InputPatch[]>;
  /** Those of the site's channels that are inputs. */
  promoted: ChannelRepository[];
}

interface GatherOptions extends RepositoryOptions {
  site: string;
  onto: string | undefined;
  channels: readonly Channel[];
  run: HttpRun;
}

/** The folders that hold patches, at or below `folder`. Links are not followed, and the site is no input. */
async function foldersOfPatches(
  folder: string,
  site: string,
  names: string[],
): Promise<{ folder: string; names: string[] }[]> {
  const entries = await withIo("list", folder, () => readdir(folder, { withFileTypes: true }));
  const found = entries.some(({ name }) => /^(?!\._).*\.patch$/i.test(name)) ? [{ folder, names }] : [];
  for (const entry of entries) {
    const below = join(folder, entry.name);
    if (!entry.isDirectory() || entry.name.startsWith(".") || resolve(below) === resolve(site)) continue;
    found.push(...(await foldersOfPatches(below, site, [...names, entry.name])));
  }
  return found;
}

export async function localPatch(path: string): Promise<InputPatch> {
  const { size: length, mtimeMs: modified } = await withIo("open", path, () => stat(path));
  return { name: basename(path), length, file: { path, length, modified } };
}

function isIn(folder: string, location: string): boolean {
  const spelled = (place: string): string =>
    isUrl(place) ? describeLocation(place).replace(/\/$/, "") : resolve(place);
  return spelled(folderOf(location)) === spelled(folder);
}

/** A job that keeps nothing names a channel by its URL, or by a file name that only the deployed site has. */
function isDeployedChannel(input: string, { site, onto }: Pick<GatherOptions, "site" | "onto">): boolean {
  if (onto === undefined || !/\.json$/i.test(fileNameOf(input))) return false;
  return isIn(onto, input) || isIn(site, input) || (input === basename(input) && !existsSync(input));
}

class Gatherer implements Gathered {
  readonly chains = new Map<string, InputPatch[]>();
  readonly promoted: ChannelRepository[] = [];
  readonly #options: GatherOptions;

  constructor(options: GatherOptions) {
    this.#options = options;
  }

  async add(input: string): Promise<void> {
    if (isDeployedChannel(input, this.#options)) return this.#addChannel(input);
    if (!isUrl(input) && (await isFolder(input))) return this.#addTree(input);
    const { name } = describeInput(input);
    const { run } = this.#options;
    if (/\.patch$/i.test(name) || startsWith((await peek(input, run)).head, PATCH_MAGIC))
      return this.#addPatch(input, name);
    const { bytes } = await loadUnsigned(input, LIMITS.listBytes, run);
    return decodeFrom(input, () => (looksLikeChannel(bytes) ? this.#addChannel(input) : this.#addList(input, bytes)));
  }

  async #addTree(root: string): Promise<void> {
    const folders = await foldersOfPatches(root, this.#options.site, [basename(resolve(root))]);
    if (folders.length === 0) throw invalidField(root, "there are no .patch files in it or below it.");
    const isTree = folders.length > 1;
    const { repository } = this.#options;
    for (const { folder, names } of folders) {
      const patches = await Promise.all((await patchesInFolder(folder)).map(localPatch));
      // In a tree, the option chooses among the repositories, as it does in a list.
      const name = await this.#identify(patches, names, isTree, isTree ? undefined : repository);
      if (name === (repository ?? name)) this.#append(name, patches);
    }
  }

  async #addPatch(input: string, name: string): Promise<void> {
    const patch = isUrl(input) ? { name, url: input } : await localPatch(input);
    const folders = isUrl(input)
      ? parseUrl(input).pathname.split("/").slice(0, -1)
      : [basename(dirname(resolve(input)))];
    this.#append(await this.#identify([patch], folders, false, this.#options.repository), [patch]);
  }

  #addList(location: string, bytes: Uint8Array): void {
    const rows = parsePatchList(bytes);
    const { repository } = this.#options;
    for (const row of repository === undefined ? rows : selectRepository(rows, repository)) {
      this.#append(row.repository, [{ ...row, isForeign: isForeignTo(location, row.url) }]);
    }
  }

  #addChannel(location: string): void {
    const { site, channels, repository } = this.#options;
    const isInSite = isIn(site, location) || isDeployedChannel(location, this.#options);
    const channel = channels.find(
      ({ name }) => isInSite && name.toLowerCase() === channelNameOf(location).toLowerCase(),
    );
    if (!channel)
      throw invalidField(
        "channel",
        "a channel can be an input only if it is in the same site, and a trusted key has signed it.",
      );
    this.promoted.push(...channel.repositories.filter(({ name }) => name === (repository ?? name)));
  }

  #identify(
    patches: InputPatch[],
    folders: string[],
    isInTree: boolean,
    repository: string | undefined,
  ): Promise<string> {
    const { channels, versionFile } = this.#options;
    const batch: Batch = {
      names: patches.map(({ name }) => name),
      paths: patches.flatMap(({ file }) => file?.path ?? []),
      folders,
      isInTree,
    };
    return identify(
      batch,
      channels.flatMap(({ repositories }) => repositories),
      { repository, versionFile },
    );
  }

  #append(repository: string, patches: InputPatch[]): void {
    this.chains.set(repository, [...(this.chains.get(repository) ?? []), ...patches]);
  }
}

/** Sorts the inputs of a publish by repository. */
export async function gatherChains(inputs: readonly string[], options: GatherOptions): Promise<Gathered> {
  const gatherer = new Gatherer(options);
  for (const input of inputs) await gatherer.add(input);
  const { chains, promoted } = gatherer;
  if (options.repository !== undefined && inputs.length > 0 && chains.size + promoted.length === 0) {
    throw invalidField("repository", `the inputs have no patches of ${options.repository}.`);
  }
  for (const [name, patches] of chains) {
    refuseMixedUp(patches);
    chains.set(name, inChainOrder(patches));
  }
  return { chains, promoted };
}
