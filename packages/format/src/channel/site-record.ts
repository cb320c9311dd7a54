// The record is what a site remembers for its publishers: every patch that it has published, and every version
// that a release has ended at. Channels hold only the present, so without it a name could be given other bytes,
// or a version other content. Clients never read it.

import { fromUtf8, LIMITS, requireInteger, requireSchemaVersion, utf8 } from "@zipatch/common";
import {
  asAddress,
  asCount,
  asDate,
  asFields,
  asFileName,
  asOptionalList,
  asPath,
  asSha256,
  asText,
  type Fields,
  parseJsonObject,
} from "../fields.ts";
import type { ChannelPlan } from "./channel.ts";
import { badSignature } from "./channel-file.ts";
import { asPathOrFolder, decodePlanPointer } from "./payload.ts";
import { parseJws, signJws, verifyJws } from "./signed-json.ts";

export const RECORD_FILE = "site.record";

const KIND = "zipatch-site-record";
const RECORD_SCHEMA_VERSION = 1;

export interface RecordedPatch {
  name: string;
  length: number;
  address: string;
  /** The version that its list gave it. */
  version?: string;
  /** A patch that was published without a record has no digest. */
  sha256?: string;
  /** For a patch from a list: the block size, and the SHA-256 of the list's SHA-1s joined with commas. */
  listed?: { blockSize: number; digest: string };
}

/** Positions in a list, as ranges that include their start and not their end. Most releases need only one range. */
export type PositionRanges = [start: number, end: number][];

/**
 * How a release is known. `publish` has checked a `published` one. An `adopted` one was found in a channel, and a
 * `presumed` one is an earlier version of such a chain, at which a release may or may not have ended.
 */
const ORIGINS = ["published", "adopted", "presumed"] as const;

export interface RecordedRelease {
  version: string;
  origin: (typeof ORIGINS)[number];
  /** Positions in the repository's `patches`. It is empty where a channel has named only the version. */
  chain: PositionRanges;
  /** Positions in the repository's `paths`, once those are known. */
  paths?: PositionRanges;
  /** Its whole plan. */
  plan?: ChannelPlan;
  /** The position of an earlier release whose files were found to be the same, though its chain is not. */
  sameAs?: number;
}

export interface RecordedRepository {
  name: string;
  patches: RecordedPatch[];
  /** Every file and folder that a release has had. A folder's path ends with a slash. */
  paths: string[];
  releases: RecordedRelease[];
  withdrawn: { channel: string; version: string }[];
  /** Each change of a channel's release, oldest first. `release` is a position in `releases`. */
  served: { channel: string; release: number }[];
}

/** A plan or a patch that `publish` has put into the site. */
export interface RecordedFile {
  address: string;
  length: number;
  /** The ISO date since which no channel has named it. */
  unnamedSince?: string;
}

export interface SiteRecord {
  channels: string[];
  repositories: RecordedRepository[];
  /** A file leaves this list when it is pruned. */
  files: RecordedFile[];
}

function optional<T>(value: unknown, decode: (value: unknown) => T): T | undefined {
  return value === undefined ? undefined : decode(value);
}

function decodeRanges(value: unknown, listLength: number): PositionRanges {
  return asOptionalList("runs", value).map((run) => {
    const [start, end] = asOptionalList("run", run).map((position) => asCount("run", position, listLength));
    requireInteger("end of a run", end, start, listLength);
    return [start, end];
  });
}

function decodePatch(value: unknown): RecordedPatch {
  const { name, length, address, version, sha256, listed } = asFields("patch", value);
  return {
    name: asFileName("patch name", name),
    length: asCount("patch length", length, LIMITS.patchBytes),
    address: asAddress("patch address", address),
    version: optional(version, (given) => asText("version", given)),
    sha256: optional(sha256, (given) => asSha256("patch digest", given)),
    listed: optional(listed, (given) => {
      const { blockSize, digest } = asFields("listed digest", given);
      return { blockSize: asCount("block size", blockSize), digest: asSha256("listed digest", digest) };
    }),
  };
}

function decodeRelease(value: unknown, patchCount: number, pathCount: number): RecordedRelease {
  const { version, origin, chain, paths, plan, sameAs } = asFields("release", value);
  return {
    version: asText("version", version),
    origin: ORIGINS.find((each) => each === origin) ?? "adopted",
    chain: decodeRanges(chain, patchCount),
    paths: optional(paths, (given) => decodeRanges(given, pathCount)),
    plan: optional(plan, decodePlanPointer),
    sameAs: optional(sameAs, (given) => asCount("sameAs", given)),
  };
}

function decodeRepository(value: unknown): RecordedRepository {
  const fields = asFields("repository", value);
  const patches = asOptionalList("patches", fields.patches).map(decodePatch);
  const paths = asOptionalList("paths", fields.paths).map((path) => asPathOrFolder("path", path));
  return {
    name: asFileName("repository's name", fields.name),
    patches,
    paths,
    releases: asOptionalList("releases", fields.releases).map((each) =>
      decodeRelease(each, patches.length, paths.length),
    ),
    withdrawn: asOptionalList("withdrawn", fields.withdrawn).map((each) => {
      const { channel, version } = asFields("withdrawn version", each);
      return { channel: asFileName("channel's name", channel), version: asText("version", version) };
    }),
    served: asOptionalList("served", fields.served).map((each) => {
      const { channel, release } = asFields("served release", each);
      const last = asOptionalList("releases", fields.releases).length - 1;
      return { channel: asFileName("channel's name", channel), release: asCount("served release", release, last) };
    }),
  };
}

function decodeFile(value: unknown): RecordedFile {
  const { address, length, unnamedSince } = asFields("file", value);
  return {
    address: asPath("address of a file", address),
    length: asCount("length of a file", length),
    unnamedSince: optional(unnamedSince, (given) => asDate("date of a file", given).toISOString()),
  };
}

function decodeFields(fields: Fields): SiteRecord {
  return {
    channels: asOptionalList("channels", fields.channels).map((name) => asFileName("channel's name", name)),
    repositories: asOptionalList("repositories", fields.repositories).map(decodeRepository),
    files: asOptionalList("files", fields.files).map(decodeFile),
  };
}

/** The same record and keys always give the same bytes, so a run that has nothing to add changes no file. */
export async function signRecord(record: SiteRecord, privateKeys: readonly string[]): Promise<Uint8Array> {
  // Decoding checks each value, and puts the keys in one order.
  const fields = { kind: KIND, schemaVersion: RECORD_SCHEMA_VERSION, ...decodeFields({ ...record }) };
  const bytes = await signJws(utf8(JSON.stringify(fields)), privateKeys);
  requireInteger("size of the site's record", bytes.length, 0, LIMITS.recordBytes);
  return bytes;
}

export async function decodeTrustedRecord(bytes: Uint8Array, publicKeys: readonly string[]): Promise<SiteRecord> {
  const payload = await verifyJws(parseJws(bytes, LIMITS.recordBytes), publicKeys);
  const fields = payload && parseJsonObject(fromUtf8(payload));
  if (fields?.kind !== KIND) throw badSignature("The site's record was altered, or signed with no trusted key");
  const found = asCount("record's schema version", fields.schemaVersion);
  requireSchemaVersion("The site's record", "plan", found, RECORD_SCHEMA_VERSION);
  return decodeFields(fields);
}
