import { decodeText, invalidField, LIMITS, requireInteger, utf8, ZiPatchError } from "@zipatch/common";
import type { GeneralJWS } from "jose";
import { importKey } from "../plan/signature.ts";
import type { Channel } from "./channel.ts";
import { decodePayload, encodePayload, parseJsonObject } from "./payload.ts";

/** The first is what is written, and the second is its newer name. */
const ALGORITHMS = ["EdDSA", "Ed25519"];

export const badSignature = (what: string): ZiPatchError =>
  new ZiPatchError("BadSignature", `${what}. Get it again from its publisher.`, {});

function parseJws(bytes: Uint8Array): GeneralJWS | undefined {
  const fields = bytes.length <= LIMITS.channelBytes ? parseJsonObject(decodeText(bytes)) : undefined;
  const isJws = typeof fields?.payload === "string" && Array.isArray(fields.signatures);
  return isJws ? (fields as unknown as GeneralJWS) : undefined;
}

export const looksLikeChannel = (bytes: Uint8Array): boolean =>
  /^\s*\{/.test(decodeText(bytes.subarray(0, 64))) && parseJws(bytes) !== undefined;

/** JWS in the general JSON form, with a signature by each key. The keys are Ed25519, in PEM. */
export async function signChannel(channel: Channel, privateKeys: readonly string[]): Promise<Uint8Array> {
  requireInteger("number of signing keys", privateKeys.length, 1, LIMITS.signatures);
  const payload = encodePayload(channel);
  // What no client would read is not written.
  decodePayload(payload);
  const { GeneralSign } = await import("jose/jws/general/sign");
  const jws = new GeneralSign(payload);
  for (const pem of privateKeys) {
    jws.addSignature(await importKey(pem, "private")).setProtectedHeader({ alg: ALGORITHMS[0] });
  }
  const bytes = utf8(`${JSON.stringify(await jws.sign())}\n`);
  requireInteger("size of the channel", bytes.length, 0, LIMITS.channelBytes);
  return bytes;
}

async function signedPayload(bytes: Uint8Array, publicKeys: readonly string[]): Promise<Uint8Array> {
  const keys = await Promise.all(publicKeys.map((pem) => importKey(pem, "public")));
  const jws = parseJws(bytes);
  if (!jws || jws.signatures.length > LIMITS.signatures) throw badSignature("This is no signed channel");
  const { generalVerify } = await import("jose/jws/general/verify");
  for (const key of keys) {
    const verified = await generalVerify(jws, key, { algorithms: ALGORITHMS }).catch(() => undefined);
    if (verified) return verified.payload;
  }
  throw badSignature("The channel was altered, or signed with no trusted key");
}

/** Parses nothing of a channel until one of the keys is known to have signed it. It must call itself `name`. */
export async function decodeTrustedChannel(
  bytes: Uint8Array,
  publicKeys: readonly string[],
  name: string,
): Promise<Channel> {
  const channel = decodePayload(await signedPayload(bytes, publicKeys));
  if (!channel) throw badSignature("This is signed, and is no channel");
  if (channel.name.toLowerCase() === name.toLowerCase()) return channel;
  throw badSignature(`This is the channel "${channel.name}" in the place of "${name}"`);
}

/** For showing a channel, and nothing else. */
export async function decodeUntrustedChannel(bytes: Uint8Array): Promise<Channel> {
  const { decode } = await import("jose/base64url");
  let payload: Uint8Array = new Uint8Array(0);
  try {
    payload = decode(parseJws(bytes)?.payload ?? "");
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
