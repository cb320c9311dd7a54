import { checkArguments, invalidField, Run, type RunOptions, withRun, ZiPatchError } from "@zipatch/common";
import { type Envelope, encodeEnvelope, splitEnvelope } from "./envelope.ts";
import type { Plan } from "./plan.ts";
import { decodePlanInSteps, packPlanInSteps, withEnvelope } from "./plan-codec.ts";
import { HAS_SHA256 } from "./region-table.ts";

const ALGORITHM = "Ed25519";

type Key = Awaited<ReturnType<typeof crypto.subtle.importKey>>;

/** CI systems indent a key, drop its line ends or write them as `\n`. None of that changes its base64. */
export function base64OfKey(pem: string, kind: "private" | "public"): string {
  const body = new RegExp(String.raw`-----BEGIN\s+${kind}\s+KEY-----([^-]*)-----END`, "i").exec(pem)?.[1] ?? pem;
  return body.replace(/\\+[nr]|\s/g, "");
}

export async function importKey(pem: string, kind: "private" | "public"): Promise<Key> {
  try {
    const der = Uint8Array.from(atob(base64OfKey(pem, kind)), (char) => char.charCodeAt(0));
    return kind === "private"
      ? await crypto.subtle.importKey("pkcs8", der, ALGORITHM, true, ["sign"])
      : await crypto.subtle.importKey("spki", der, ALGORITHM, false, ["verify"]);
  } catch {
    throw invalidField(
      `${kind} key`,
      `it is not an unencrypted Ed25519 ${kind} key in PEM. \`zipatch keygen\` makes a pair.`,
    );
  }
}

/** The public key that belongs to a private one. Both are in PEM. */
export async function publicKeyOf(privateKey: string): Promise<string> {
  const { kty, crv, x } = await crypto.subtle.exportKey("jwk", await importKey(privateKey, "private"));
  const key = await crypto.subtle.importKey("jwk", { kty, crv, x }, ALGORITHM, true, ["verify"]);
  const der = new Uint8Array(await crypto.subtle.exportKey("spki", key));
  return `-----BEGIN PUBLIC KEY-----\n${btoa(String.fromCharCode(...der))}\n-----END PUBLIC KEY-----\n`;
}

/** A signature is over the file as it would be without one. */
const signedBytes = (envelope: Envelope): Uint8Array<ArrayBuffer> =>
  encodeEnvelope({ ...envelope, signature: new Uint8Array(0) });

/** Signs a plan that was built with `sha256: true`. The key is Ed25519, in PEM. */
export async function signPlan(plan: Plan, privateKey: string): Promise<Plan> {
  checkArguments({ plan });
  const { table } = plan;
  for (let row = 0; row < table.count; row++) {
    if (table.hasSource(row) && !(table.flags[row] & HAS_SHA256)) {
      throw invalidField("plan", "a signature needs a SHA-256 for each region. Build it with `sha256: true`.");
    }
  }
  const envelope = await new Run({}).complete(packPlanInSteps(plan));
  const bytes = signedBytes(envelope);
  const signature = await crypto.subtle.sign(ALGORITHM, await importKey(privateKey, "private"), bytes);
  return withEnvelope({ ...plan, signed: true }, { ...envelope, signature: new Uint8Array(signature) });
}

/** Like `decodePlan`, but it parses nothing until the signature is known to be by `publicKey`, or by one of several. */
export function decodeTrustedPlan(
  bytes: Uint8Array,
  publicKey: string | readonly string[],
  options: Pick<RunOptions, "signal"> = {},
): Promise<Plan> {
  return withRun({ bytes, options }, (run) => decodeSignedPlan(bytes, publicKey, run));
}

export async function decodeSignedPlan(
  bytes: Uint8Array,
  publicKey: string | readonly string[],
  run: Run,
): Promise<Plan> {
  const refuse = (reason: string): ZiPatchError =>
    new ZiPatchError("BadSignature", `The plan ${reason}. Get it again from its publisher.`, {});
  const keys = await Promise.all([publicKey].flat().map((pem) => importKey(pem, "public")));
  const envelope = splitEnvelope(bytes);
  if (!envelope) throw refuse("is damaged, or is no signed plan at all");
  if (envelope.signature.length === 0) throw refuse("is not signed");
  const signed = signedBytes(envelope);
  for (const key of keys) {
    const isByKey = await crypto.subtle.verify(ALGORITHM, key, envelope.signature, signed);
    if (isByKey) return run.complete(decodePlanInSteps(bytes));
  }
  throw refuse("was altered, or signed with another key");
}
