import { decodeText, invalidField, LIMITS, requireInteger, ZiPatchError } from "@zipatch/common";
import type { Channel } from "./channel.ts";
import { decodePayload, encodePayload } from "./payload.ts";
import { parseJws, signJws, verifyJws } from "./signed-json.ts";

export const badSignature = (what: string): ZiPatchError =>
  new ZiPatchError("BadSignature", `${what}. Get it again from its publisher.`, {});

export const looksLikeChannel = (bytes: Uint8Array): boolean =>
  /^\s*\{/.test(decodeText(bytes.subarray(0, 64))) && parseJws(bytes, LIMITS.channelBytes) !== undefined;

export async function signChannel(channel: Channel, privateKeys: readonly string[]): Promise<Uint8Array> {
  const payload = encodePayload(channel);
  // This throws for a channel that clients would refuse, so that none is ever written.
  decodePayload(payload);
  const bytes = await signJws(payload, privateKeys);
  requireInteger("size of the channel", bytes.length, 0, LIMITS.channelBytes);
  return bytes;
}

/**
 * Gives those of the keys that have signed the channel, or `undefined` if it also has a signature by some other key.
 */
export async function findSigners(bytes: Uint8Array, publicKeys: readonly string[]): Promise<string[] | undefined> {
  const jws = parseJws(bytes, LIMITS.channelBytes);
  const signers: string[] = [];
  for (const key of publicKeys) if (await verifyJws(jws, [key])) signers.push(key);
  return signers.length === jws?.signatures.length ? signers : undefined;
}

/** Parses nothing of a channel until one of the keys is known to have signed it. It must call itself `name`. */
export async function decodeTrustedChannel(
  bytes: Uint8Array,
  publicKeys: readonly string[],
  name: string,
): Promise<Channel> {
  const jws = parseJws(bytes, LIMITS.channelBytes);
  const payload = await verifyJws(jws, publicKeys);
  if (!jws) throw badSignature("This is no signed channel");
  if (!payload) throw badSignature("The channel was altered, or signed with no trusted key");
  const channel = decodePayload(payload);
  if (!channel) throw badSignature("This is signed, and is no channel");
  if (channel.name.toLowerCase() === name.toLowerCase()) return channel;
  throw badSignature(`This is the channel "${channel.name}" in the place of "${name}"`);
}

/** Reads a channel without checking its signature. The result is only for display. */
export async function decodeUntrustedChannel(bytes: Uint8Array): Promise<Channel> {
  const { decode } = await import("jose/base64url");
  let payload: Uint8Array = new Uint8Array(0);
  try {
    payload = decode(parseJws(bytes, LIMITS.channelBytes)?.payload ?? "");
  } catch {
    // It is then no channel.
  }
  const channel = decodePayload(payload);
  if (!channel) throw invalidField("channel", "it is damaged, or no channel at all.");
  return channel;
}

/** An expiry is what keeps a server from withholding an update for ever. */
export function refuseExpired({ name, expires }: Channel, now = new Date()): void {
  if (now <= expires) return;
  const dates = { expires: expires.toISOString(), now: now.toISOString() };
  const message = `The channel "${name}" expired at ${dates.expires}, and this machine's clock says ${dates.now}. If the clock is right, the publisher must sign the channel afresh.`;
  throw new ZiPatchError("ChannelExpired", message, dates);
}
