import { type CooperativeTask, checkArguments, LIMITS, requireInteger, runSync, ZiPatchError } from "@zipatch/common";
import type { NativeZlib } from "../codec/codec.ts";
import { crc32InSteps } from "../codec/portable-codec.ts";
import { decodeContentInSteps, encodeContentInSteps } from "./content-codec.ts";
import { decodeEnvelopeInSteps, type Envelope, encodeEnvelope, hasPlanMagic, wrapContent } from "./envelope.ts";
import type { Plan } from "./plan.ts";
import { importIndexInSteps, isXivLauncherIndex } from "./xivlauncher-index.ts";

/** A decoded plan keeps the bytes that it came from, so its CRC and signature outlive changes to the encoder. */
const envelopes = new WeakMap<Plan, Envelope>();

/** Encodes a plan and remembers the result, so that later calls of `encodePlan` and `planCrc32` are quick. */
export function* packPlanInSteps(plan: Plan): CooperativeTask<Envelope> {
  const known = envelopes.get(plan);
  if (known) return known;
  const content = yield* encodeContentInSteps(plan);
  const envelope = wrapContent(content, yield* crc32InSteps(content));
  envelopes.set(plan, envelope);
  return envelope;
}

export function withEnvelope(plan: Plan, envelope: Envelope): Plan {
  envelopes.set(plan, envelope);
  return plan;
}

/** The CRC32 of a plan's content. Checkpoints and manifests name their plan by it. */
export function planCrc32(plan: Plan): number {
  if (!envelopes.has(plan)) checkArguments({ plan });
  return runSync(packPlanInSteps(plan)).crc32;
}

/** The same plan always gives the same bytes. */
export function encodePlan(plan: Plan): Uint8Array {
  checkArguments({ plan });
  const bytes = encodeEnvelope(runSync(packPlanInSteps(plan)));
  requireInteger("size of the plan", bytes.length, 0, LIMITS.planBytes);
  return bytes;
}

/** Decodes without copying the bytes, so the caller must not change them afterwards. */
export function* decodeOwnPlanInSteps(bytes: Uint8Array, zlib?: NativeZlib): CooperativeTask<Plan> {
  const envelope = yield* decodeEnvelopeInSteps(bytes, zlib);
  return withEnvelope(yield* decodeContentInSteps(envelope.content, envelope.signature.length > 0, zlib), envelope);
}

export function* decodePlanInSteps(bytes: Uint8Array, zlib?: NativeZlib): CooperativeTask<Plan> {
  // A copy, since the plan keeps its bytes and the caller may change them.
  if (hasPlanMagic(bytes)) return yield* decodeOwnPlanInSteps(new Uint8Array(bytes), zlib);
  if (isXivLauncherIndex(bytes)) return yield* importIndexInSteps(bytes);
  const message = "This is neither a plan nor an XIVLauncher index. `zipatch plan` makes a plan from patches.";
  throw new ZiPatchError("InvalidMagic", message, {});
}

/** Reads a plan, or an XIVLauncher `.patch.index`, and checks all of it but a signature. */
export function decodePlan(bytes: Uint8Array): Plan {
  checkArguments({ bytes });
  return runSync(decodePlanInSteps(bytes));
}
