// Reads what a site has published so far: its channels and its record, each checked by its signature.
//
// They come from the site's folder, or with `onto` from the deployed site. The folder may then hold an earlier run's
// release that has not been uploaded yet, which counts as well. It must hold nothing older, since all of it is uploaded.
import { hasCode, invalidField, LIMITS } from "@zipatch/common";
import {
  type Channel,
  decodeTrustedChannel,
  decodeTrustedRecord,
  decodeUntrustedChannel,
  looksLikeChannel,
  RECORD_FILE,
  type SiteRecord,
} from "@zipatch/format/internal";
import {
  channelNameOf,
  decodeFrom,
  describeLocation,
  type HttpRun,
  loadPastCaches,
  locationIn,
} from "@zipatch/patch-source/internal";
import type { SiteFolder } from "./site-folder.ts";

export const STABLE = "stable";

export interface SiteChannel extends Channel {
  file: string;
  bytes: Uint8Array;
}

export interface SiteState {
  channels: SiteChannel[];
  /** Channels that no trusted key has signed. They are not built on, but the files that they name are in use. */
  untrusted: Channel[];
  /** The channels in the folder, as they were when the run began. */
  inFolder: SiteChannel[];
  record: SiteRecord;
  /** The record's file as it was found. It is missing if that must be written even without a change. */
  recordBytes: Uint8Array | undefined;
  /** The places that are taken to be the deployed site, and so to have the files that the folder lacks. */
  deployed: readonly string[];
}

export interface ReadSettings {
  folder: SiteFolder;
  /** The channels that the run needs, if they exist. Its own comes first. */
  needed: readonly string[];
  keys: readonly string[];
  sources: readonly string[];
  onto: string | undefined;
  run: HttpRun;
}

type FoundRecord = Pick<SiteState, "record" | "recordBytes">;

export const isSameChannel = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

const named = (channels: readonly SiteChannel[], name: string): SiteChannel | undefined =>
  channels.find((channel) => isSameChannel(channel.name, name));

/** Gives `undefined` for a file that no trusted key has signed. If the run needs the file, that is an error. */
async function decodeSigned<T>(location: string, isNeeded: boolean, decode: () => Promise<T>): Promise<T | undefined> {
  try {
    return await decodeFrom(location, decode);
  } catch (error) {
    if (!hasCode(error, "BadSignature")) throw error;
    if (!isNeeded) return undefined;
    error.message += " If it was signed with another key of yours, give that with --trust.";
    throw error;
  }
}

class SiteReader {
  readonly untrusted: Channel[] = [];
  readonly #settings: ReadSettings;

  constructor(settings: ReadSettings) {
    this.#settings = settings;
  }

  async channelsInFolder(): Promise<SiteChannel[]> {
    const { folder, needed } = this.#settings;
    const channels: SiteChannel[] = [];
    for (const file of (await folder.list()).filter((name) => /\.json$/i.test(name))) {
      const isOwn = isSameChannel(channelNameOf(file), needed[0] ?? "");
      if (!isOwn && ((await folder.sizeOf(file)) ?? Number.POSITIVE_INFINITY) > LIMITS.channelBytes) continue;
      const channel = await this.#decodeChannel(folder.pathOf(file), await folder.read(file), isOwn);
      if (channel) channels.push({ ...channel, file });
    }
    return channels;
  }

  async channelAt(place: string, name: string, isNeeded: boolean): Promise<SiteChannel | undefined> {
    const location = locationIn(place, `${name}.json`);
    return this.#decodeChannel(
      location,
      await loadPastCaches(location, LIMITS.channelBytes, this.#settings.run),
      isNeeded,
    );
  }

  async recordAt(place: string, isNeeded: boolean): Promise<FoundRecord | undefined> {
    const location = locationIn(place, RECORD_FILE);
    const recordBytes = await loadPastCaches(location, LIMITS.recordBytes, this.#settings.run);
    return (
      recordBytes &&
      decodeSigned(location, isNeeded, async () => ({
        record: await decodeTrustedRecord(recordBytes, this.#settings.keys),
        recordBytes,
      }))
    );
  }

  async #decodeChannel(
    location: string,
    bytes: Uint8Array | undefined,
    isNeeded: boolean,
  ): Promise<SiteChannel | undefined> {
    if (!bytes) return undefined;
    const name = channelNameOf(location);
    const channel = await decodeSigned(location, isNeeded, () =>
      decodeTrustedChannel(bytes, this.#settings.keys, name),
    );
    if (!channel && looksLikeChannel(bytes))
      this.untrusted.push(
        ...(await decodeUntrustedChannel(bytes).then(
          (each) => [each],
          () => [],
        )),
      );
    return channel && { ...channel, file: `${name}.json`, bytes };
  }
}

/** A source may be a mirror of some other site, so a file there that no trusted key has signed is ignored. */
async function firstFound<T>(
  sources: readonly string[],
  find: (source: string) => Promise<T | undefined>,
): Promise<T | undefined> {
  for (const source of sources) {
    const found = await find(source);
    if (found) return found;
  }
  return undefined;
}

const newRecord = (): FoundRecord => ({
  record: { channels: [], repositories: [], files: [] },
  recordBytes: undefined,
});

async function readCheckout(
  reader: SiteReader,
  inFolder: SiteChannel[],
  own: FoundRecord | undefined,
  sources: readonly string[],
): Promise<Omit<SiteState, "untrusted" | "inFolder">> {
  const found =
    own ??
    (await firstFound(sources, (source) => reader.recordAt(source, false)).catch((error) => {
      // A new record would replace the deployed one, so a site that has a past must wait for its server.
      if (inFolder.length > 0 || !hasCode(error, "Network")) throw error;
    }));
  const channels = [...inFolder];
  for (const name of found?.record.channels.filter((each) => !named(inFolder, each)) ?? []) {
    const channel = await firstFound(sources, (source) => reader.channelAt(source, name, false));
    if (channel) channels.push(channel);
  }
  return { ...(found ?? newRecord()), channels, deployed: inFolder.length > 0 ? sources : [] };
}

async function readDeployed(
  reader: SiteReader,
  inFolder: SiteChannel[],
  own: FoundRecord | undefined,
  { needed, folder, run }: ReadSettings,
  onto: string,
): Promise<Omit<SiteState, "untrusted" | "inFolder">> {
  const found = await reader.recordAt(onto, true);
  const names = [...(found?.record.channels ?? []), ...inFolder.map(({ name }) => name), ...needed, STABLE];
  const channels: SiteChannel[] = [];
  for (const name of names.filter((each, index) => names.findIndex((other) => isSameChannel(each, other)) === index)) {
    const isNeeded = needed.some((each) => isSameChannel(each, name));
    const channel = await reader.channelAt(onto, name, isNeeded || (!found && name === STABLE));
    if (channel) channels.push(channel);
    else if (isNeeded && found?.record.channels.includes(name))
      run.warn(`The site once had ${name}.json, and has it no more.`);
  }
  if (!found && channels.length === 0) {
    const problem = `${describeLocation(onto)} has neither ${RECORD_FILE} nor ${needed[0] ?? STABLE}.json, so there is no site.`;
    throw invalidField("onto", `${problem} Check the address. Leave --onto out only for the very first release.`);
  }
  const issueOf = (name: string): number => named(channels, name)?.issued.getTime() ?? 0;
  const stale = inFolder.find(({ name, issued }) => issued.getTime() < issueOf(name));
  if (stale)
    throw invalidField(folder.pathOf(stale.file), "the deployed site has a newer one. Give --site an empty folder.");
  const isPending = inFolder.some(({ name, issued }) => issued.getTime() > issueOf(name));
  const current =
    (isPending && own) || (found && { ...found, recordBytes: own ? undefined : found.recordBytes }) || newRecord();
  return {
    ...current,
    channels: [...inFolder, ...channels.filter(({ name }) => !named(inFolder, name))],
    deployed: [onto],
  };
}

export async function readSite(settings: ReadSettings): Promise<SiteState> {
  const { folder, sources, onto } = settings;
  const reader = new SiteReader(settings);
  const inFolder = await reader.channelsInFolder();
  const own = await reader.recordAt(folder.pathOf(""), true);
  const state = await (onto === undefined
    ? readCheckout(reader, inFolder, own, sources)
    : readDeployed(reader, inFolder, own, settings, onto));
  return { ...state, inFolder, untrusted: reader.untrusted };
}
