// Channels and the site's record are JSON payloads inside a JWS, in its general JSON form with Ed25519 signatures.
import { decodeText, LIMITS, requireInteger, utf8 } from "@zipatch/common";
import type { GeneralJWS } from "jose";
import { parseJsonObject } from "../fields.ts";
import { importKey } from "../plan/signature.ts";

/** The first name is the one that is written. The second is the newer name of the same algorithm. */
const ALGORITHMS = ["EdDSA", "Ed25519"];

export function parseJws(bytes: Uint8Array, maxBytes: number): GeneralJWS | undefined {
  const fields = bytes.length <= maxBytes ? parseJsonObject(decodeText(bytes)) : undefined;
  const isJws =
    typeof fields?.payload === "string" &&
    Array.isArray(fields.signatures) &&
    fields.signatures.length <= LIMITS.signatures;
  return isJws ? (fields as unknown as GeneralJWS) : undefined;
}

/** Signs with each key, which is in PEM. The same payload and keys always give the same bytes. */
export async function signJws(payload: Uint8Array, privateKeys: readonly string[]): Promise<Uint8Array> {
  requireInteger("number of signing keys", privateKeys.length, 1, LIMITS.signatures);
  const { GeneralSign } = await import("jose/jws/general/sign");
  const jws = new GeneralSign(payload);
  for (const pem of privateKeys) {
    jws.addSignature(await importKey(pem, "private")).setProtectedHeader({ alg: ALGORITHMS[0] });
  }
  return utf8(`${JSON.stringify(await jws.sign())}\n`);
}

/** The payload, if one of the keys has signed it. A key that cannot be read is an error in any case. */
export async function verifyJws(
  jws: GeneralJWS | undefined,
  publicKeys: readonly string[],
): Promise<Uint8Array | undefined> {
  const keys = await Promise.all(publicKeys.map((pem) => importKey(pem, "public")));
  if (!jws) return undefined;
  const { generalVerify } = await import("jose/jws/general/verify");
  for (const key of keys) {
    const verified = await generalVerify(jws, key, { algorithms: ALGORITHMS }).catch(() => undefined);
    if (verified) return verified.payload;
  }
  return undefined;
}
