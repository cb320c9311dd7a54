import { LIMITS, type Run, ZiPatchError } from "@zipatch/common";
import { type Channel, type ChannelPatch, decodeTrustedRecord, RECORD_FILE } from "@zipatch/format/internal";
import { type HttpOptions, loadChannel, loadPastCaches, locationIn, type Site } from "@zipatch/patch-source/internal";

/** A site that is read as a client reads it, through one of its channels. */
export interface DeployedSite {
  channel: Channel;
  bytes: Uint8Array;
  files: Site;
  /** The record's file, if the site has one that a trusted key has signed. */
  recordBytes: Uint8Array | undefined;
  sha256Of(repository: string, patch: ChannelPatch): string | undefined;
}

export type ReaderRun = Run<{ trust: string | readonly string[]; http?: HttpOptions }>;

export function keysOf({ options: { trust } }: ReaderRun): readonly string[] {
  if (trust === undefined)
    throw new ZiPatchError("BadSignature", "A channel needs its publisher's public key. Give it with --trust.", {});
  return [trust].flat();
}

export async function openDeployedSite(location: string, wantsRecord: boolean, run: ReaderRun): Promise<DeployedSite> {
  const keys = keysOf(run);
  const { channel, bytes, files } = await loadChannel(location, keys, [], run);
  const found = wantsRecord
    ? await loadPastCaches(locationIn(files.folder, RECORD_FILE), LIMITS.recordBytes, run)
    : undefined;
  const record = found && (await decodeTrustedRecord(found, keys).catch(() => undefined));
  const sha256Of = (repository: string, { address, length }: ChannelPatch): string | undefined => {
    const patches = record?.repositories.find(({ name }) => name === repository)?.patches;
    return patches?.find((patch) => patch.address === address && patch.length === length)?.sha256;
  };
  return { channel, bytes, files, recordBytes: record && found, sha256Of };
}
