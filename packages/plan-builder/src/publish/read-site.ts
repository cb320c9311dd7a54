// Reads what a site has published so far: its channels and its record, each checked by its signature.

import { hasCode, LIMITS } from "@zipatch/common";
import {
  type Channel,
  decodeTrustedChannel,
  decodeTrustedRecord,
  RECORD_FILE,
  type SiteRecord,
} from "@zipatch/format/internal";
import { channelNameOf, decodeFrom, type HttpRun, loadIfPresent, locationIn } from "@zipatch/patch-source/internal";
import type { SiteFolder } from "./site-folder.ts";

export interface SiteChannel extends Channel {
  file: string;
  bytes: Uint8Array;
}

export interface SiteState {
  channels: SiteChannel[];
  record: SiteRecord;
  /** The record's file as it was found, wherever that was. */
  recordBytes: Uint8Array | undefined;
  /** Whether the folder has any channel. If so, a source may hold the files that it lacks. */
  isCheckout: boolean;
}

interface ReadSettings {
  folder: SiteFolder;
  /** The channel that is being published. */
  channel: string;
  keys: readonly string[];
  sources: readonly string[];
  run: HttpRun;
}

export const isSameChannel = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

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

function decodeChannel(
  location: string,
  bytes: Uint8Array,
  isNeeded: boolean,
  keys: readonly string[],
): Promise<SiteChannel | undefined> {
  const name = channelNameOf(location);
  return decodeSigned(location, isNeeded, async () => ({
    ...(await decodeTrustedChannel(bytes, keys, name)),
    file: `${name}.json`,
    bytes,
  }));
}

async function channelsInFolder({ folder, channel: own, keys }: ReadSettings): Promise<SiteChannel[]> {
  const channels: SiteChannel[] = [];
  for (const file of (await folder.list()).filter((name) => /\.json$/i.test(name))) {
    const isOwn = isSameChannel(channelNameOf(file), own);
    if (!isOwn && ((await folder.sizeOf(file)) ?? Number.POSITIVE_INFINITY) > LIMITS.channelBytes) continue;
    const bytes = await folder.read(file);
    const channel = bytes && (await decodeChannel(folder.pathOf(file), bytes, isOwn, keys));
    if (channel) channels.push({ ...channel, file });
  }
  return channels;
}

/** A source may be a mirror of some other site, so a file there that no trusted key has signed is ignored. */
async function findAtSources<T>(
  file: string,
  maxBytes: number,
  { sources, run }: ReadSettings,
  decode: (location: string, bytes: Uint8Array) => Promise<T | undefined>,
): Promise<T | undefined> {
  for (const location of sources.map((source) => locationIn(source, file))) {
    const bytes = await loadIfPresent(location, maxBytes, run);
    const found = bytes && (await decode(location, bytes));
    if (found) return found;
  }
  return undefined;
}

async function readRecord(
  settings: ReadSettings,
  hasChannels: boolean,
): Promise<Pick<SiteState, "record" | "recordBytes">> {
  const { folder, keys } = settings;
  const decode = (location: string, recordBytes: Uint8Array, isNeeded = false) =>
    decodeSigned(location, isNeeded, async () => ({
      record: await decodeTrustedRecord(recordBytes, keys),
      recordBytes,
    }));
  const bytes = await folder.read(RECORD_FILE);
  const found = await (bytes
    ? decode(folder.pathOf(RECORD_FILE), bytes, true)
    : findAtSources(RECORD_FILE, LIMITS.recordBytes, settings, decode).catch((error) => {
        // A new record would replace the deployed one, so a site that has a past must wait for its server.
        if (hasChannels || !hasCode(error, "Network")) throw error;
      }));
  return found ?? { record: { channels: [], repositories: [] }, recordBytes: undefined };
}

export async function readSite(settings: ReadSettings): Promise<SiteState> {
  const channels = await channelsInFolder(settings);
  const isCheckout = channels.length > 0;
  const { record, recordBytes } = await readRecord(settings, isCheckout);
  for (const name of record.channels) {
    if (channels.some((channel) => isSameChannel(channel.name, name))) continue;
    const found = await findAtSources(`${name}.json`, LIMITS.channelBytes, settings, (location, bytes) =>
      decodeChannel(location, bytes, false, settings.keys),
    );
    if (found) channels.push(found);
  }
  return { channels, record, recordBytes, isCheckout };
}
