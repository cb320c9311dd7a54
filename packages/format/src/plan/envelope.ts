import {
  type CooperativeTask,
  concat,
  hex,
  invalidField,
  LIMITS,
  requireInteger,
  requireSchemaVersion,
  startsWith,
  utf8,
  viewOf,
  ZiPatchError,
} from "@zipatch/common";
import type { NativeZlib } from "../codec/codec.ts";
import { crc32InSteps, portableCodec } from "../codec/portable-codec.ts";

const PLAN_SCHEMA_VERSION = 1;

// The file is one MessagePack array: magic, version, CRC32, signature, content. Each has one allowed
// encoding, so the version is always at the same place and no byte escapes the signature.
const UINT32 = 0xce;
const BIN8 = 0xc4;
const BIN32 = 0xc6;
const MAGIC = concat([Uint8Array.of(0x95, 0xac), utf8("ZIPATCH-PLAN")]);
const VERSION_AT = MAGIC.length;
const CRC_AT = VERSION_AT + 5;
const SIGNATURE_AT = CRC_AT + 5;

export interface Envelope {
  version: number;
  crc32: number;
  /** Empty in an unsigned plan. */
  signature: Uint8Array;
  content: Uint8Array;
}

function marked(marker: number, value: number): Uint8Array {
  const bytes = Uint8Array.of(marker, 0, 0, 0, 0);
  viewOf(bytes).setUint32(1, value);
  return bytes;
}

export const hasPlanMagic = (bytes: Uint8Array): boolean => startsWith(bytes, MAGIC);

export function wrapContent(content: Uint8Array, crc32 = portableCodec.crc32(content)): Envelope {
  return { version: PLAN_SCHEMA_VERSION, crc32, signature: new Uint8Array(0), content };
}

export function encodeEnvelope({ version, crc32, signature, content }: Envelope): Uint8Array<ArrayBuffer> {
  const head = [MAGIC, marked(UINT32, version), marked(UINT32, crc32), Uint8Array.of(BIN8, signature.length)];
  return concat([...head, signature, marked(BIN32, content.length), content]);
}

function readMarked(bytes: Uint8Array, at: number, marker: number): number | undefined {
  return bytes[at] === marker && at + 5 <= bytes.length ? viewOf(bytes).getUint32(at + 1) : undefined;
}

/** Cuts a file into its parts, or gives `undefined`. It checks neither the version nor the CRC. */
export function splitEnvelope(bytes: Uint8Array): Envelope | undefined {
  if (!hasPlanMagic(bytes) || bytes[SIGNATURE_AT] !== BIN8) return undefined;
  const version = readMarked(bytes, VERSION_AT, UINT32);
  const crc32 = readMarked(bytes, CRC_AT, UINT32);
  const contentAt = SIGNATURE_AT + 2 + bytes[SIGNATURE_AT + 1];
  const length = readMarked(bytes, contentAt, BIN32);
  if (version === undefined || crc32 === undefined || length !== bytes.length - contentAt - 5) return undefined;
  const signature = bytes.subarray(SIGNATURE_AT + 2, contentAt);
  const content = bytes.subarray(contentAt + 5);
  return { version, crc32, signature, content };
}

export function* decodeEnvelopeInSteps(bytes: Uint8Array, zlib?: NativeZlib): CooperativeTask<Envelope> {
  requireInteger("size of the plan", bytes.length, 0, LIMITS.planBytes);
  const found = readMarked(bytes, VERSION_AT, UINT32);
  requireSchemaVersion("The plan", "plan", found ?? PLAN_SCHEMA_VERSION, PLAN_SCHEMA_VERSION);
  const envelope = splitEnvelope(bytes);
  if (!envelope) throw invalidField("plan", "it is cut short or damaged. Download it again.");
  const expected = envelope.crc32;
  const actual = yield* crc32InSteps(envelope.content, zlib);
  if (expected !== actual) {
    const message = `The plan's CRC32 is ${hex(actual, 8)}, not ${hex(expected, 8)}. Download it again.`;
    throw new ZiPatchError("ChecksumMismatch", message, { tag: "plan", expected, actual });
  }
  return envelope;
}
