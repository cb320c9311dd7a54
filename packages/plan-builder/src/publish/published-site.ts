// A site as one run of `publish` sees it: its channels, its record merged with what those say, and its plans.

import { existsSync } from "node:fs";
import { ancestorsOf, hasCode, pathKey, type Run } from "@zipatch/common";
import {
  type ChannelPlan,
  type ChannelRepository,
  decodeOwnPlanInSteps,
  isVersionFileOf,
  makesFolder,
  type Plan,
  type RecordedRelease,
  type SiteRecord,
  signRecord,
} from "@zipatch/format/internal";
import { isAbsent, locationIn, Site } from "@zipatch/patch-source/internal";
import { filesNamedBy } from "./file-ages.ts";
import { isSameChannel, type ReadSettings, type SiteChannel, type SiteState } from "./read-site.ts";
import { ReleaseLog } from "./release-log.ts";
import type { SiteFolder } from "./site-folder.ts";

/** The files and folders of an install that has all of a plan. A folder's path ends with a slash. */
export function pathsOfPlan({ targets, fsOps, versionFile }: Plan): string[] {
  const folders = new Map<string, string>();
  const addFolders = (paths: Iterable<string>): void => {
    for (const path of paths) folders.set(pathKey(path), `${path}/`);
  };
  for (const op of fsOps) {
    if (makesFolder(op)) addFolders([op.path, ...ancestorsOf(op.path)]);
    if (op.kind === "deleteFolder") folders.delete(pathKey(op.path));
  }
  const isVersionFile = isVersionFileOf(versionFile);
  const files = targets.map(({ path }) => path).filter((path) => !isVersionFile(path));
  for (const path of [...files, versionFile ?? ""]) addFolders(ancestorsOf(path));
  return [...folders.values(), ...files];
}

export class PublishedSite {
  readonly folder: SiteFolder;
  readonly channels: readonly SiteChannel[];
  /** It grows as the run notes what it publishes. */
  readonly record: SiteRecord;
  /** The site as it was read. */
  readonly found: SiteState;
  readonly onto: string | undefined;
  readonly privateKeys: readonly string[];
  /** Reads plans and patches, from the folder, the sources or the deployed site. */
  readonly files: Site;
  readonly #logs = new Map<string, ReleaseLog>();
  readonly #run: Run;

  constructor(found: SiteState, { folder, sources, onto, run }: ReadSettings, privateKeys: readonly string[]) {
    this.folder = folder;
    this.channels = found.channels;
    this.record = found.record;
    this.found = found;
    this.onto = onto;
    this.privateKeys = privateKeys;
    const copies = onto === undefined ? sources : [folder.pathOf(""), ...sources];
    this.files = new Site(locationIn(onto ?? folder.pathOf(""), "channel"), copies, run);
    this.#run = run;
  }

  /** The path or URL at which the site has one of its files. */
  locationOf(address: string): string {
    const path = this.folder.pathOf(address);
    return this.onto === undefined || existsSync(path) ? path : locationIn(this.onto, address);
  }

  /** The record's file, unless the site has just these bytes already. */
  async changedRecord(): Promise<Uint8Array | undefined> {
    const bytes = await signRecord(this.record, this.privateKeys);
    return Buffer.compare(bytes, this.found.recordBytes ?? new Uint8Array()) === 0 ? undefined : bytes;
  }

  /** Adds to the record what the channels say, since release 1.1.0 may have published without it. */
  async adoptChannels(): Promise<this> {
    for (const channel of this.channels) {
      this.noteChannel(channel.name);
      for (const repository of channel.repositories) await this.#adopt(channel.name, repository);
    }
    const known = new Set(this.record.files.map(({ address }) => address));
    for (const file of filesNamedBy(this.channels.flatMap(({ repositories }) => repositories))) {
      if (!known.has(file.address) && known.add(file.address)) this.record.files.push(file);
    }
    return this;
  }

  channelNamed(name: string): SiteChannel | undefined {
    return this.channels.find((channel) => isSameChannel(channel.name, name));
  }

  /** A repository as one channel has it. */
  repositoryIn(channel: string, name: string): ChannelRepository | undefined {
    return this.channelNamed(channel)?.repositories.find((repository) => repository.name === name);
  }

  /** A repository as each channel has it. */
  repositoriesNamed(name: string): ChannelRepository[] {
    return this.channels.flatMap((channel) => this.repositoryIn(channel.name, name) ?? []);
  }

  noteChannel(name: string): void {
    if (!this.record.channels.some((each) => isSameChannel(each, name))) this.record.channels.push(name);
  }

  logOf(name: string): ReleaseLog {
    const known = this.#logs.get(name);
    if (known) return known;
    const { repositories } = this.record;
    const recorded = repositories.find((each) => each.name === name) ?? {
      name,
      patches: [],
      paths: [],
      releases: [],
      withdrawn: [],
      served: [],
    };
    if (!repositories.includes(recorded)) repositories.push(recorded);
    const log = new ReleaseLog(recorded);
    this.#logs.set(name, log);
    return log;
  }

  /** A release's whole plan, with its patches under their real names. Gives `undefined` if the site has lost it. */
  async planOf(name: string, release: RecordedRelease): Promise<Plan | undefined> {
    const log = this.logOf(name);
    const inChannels = this.repositoriesNamed(name).filter((each) => log.releaseOf(log.patchesOf(each)) === release);
    for (const pointer of [...inChannels.map(({ plans }) => plans[0]), ...(release.plan ? [release.plan] : [])]) {
      const plan = await this.#loadPlan(pointer);
      if (!plan) continue;
      const chain = log.chainOf(release);
      if (plan.patches.every((patch, index) => patch.name === chain[index].name)) return plan;
      const patches = plan.patches.map((patch, index) => {
        const { name, version } = chain[index];
        return patch.name === name ? patch : { ...patch, name, version };
      });
      return { ...plan, patches };
    }
    return undefined;
  }

  async #loadPlan(pointer: ChannelPlan): Promise<Plan | undefined> {
    try {
      return await this.#run.complete(decodeOwnPlanInSteps(await this.files.loadPlan(pointer)));
    } catch (error) {
      if (isAbsent(error) || hasCode(error, "BadSignature")) return undefined;
      throw error;
    }
  }

  async #adopt(channel: string, repository: ChannelRepository): Promise<void> {
    const log = this.logOf(repository.name);
    const release = log.adopt(channel, repository);
    if (!log.servedBy(channel).includes(release)) log.noteServed(channel, log.patchesOf(repository));
    const plan = release.paths ? undefined : await this.planOf(repository.name, release);
    if (!plan) return;
    log.notePaths(release, pathsOfPlan(plan));
    // The files of the earlier versions are not known, except for those that the next patch deletes.
    for (const { release: earlier, count } of log.releasesAlong(log.patchesOf(repository))) {
      if (earlier.origin !== "presumed" || earlier.paths) continue;
      const deleted = plan.fsOps.flatMap((op) => {
        if (op.patch !== count) return [];
        return op.kind === "deleteFile" ? [op.path] : op.kind === "deleteFolder" ? [`${op.path}/`] : [];
      });
      if (deleted.length > 0) log.notePaths(earlier, deleted);
    }
  }
}
