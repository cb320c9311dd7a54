import {
  fromUtf8,
  invalidField,
  isUrl,
  joinPath,
  LIMITS,
  pathKey,
  requireInteger,
  safePath,
  utf8,
  ZiPatchError,
} from "@zipatch/common";
import { inChainOrder } from "../game/chain-order.ts";
import {
  type Channel,
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  chainOfRepository,
  ROOT_FOLDERS,
} from "./channel.ts";

const KIND = "zipatch-channel";
const CHANNEL_SCHEMA_VERSION = 1;
const MOST_NAME_LENGTH = 255;

type Fields = Record<string, unknown>;

/** A patch's address is its repository's `patchesAt` and its name, unless it has one of its own. */
const addressIn = (folder: string, name: string): string =>
  isUrl(folder) ? `${folder}/${encodeURIComponent(name)}` : joinPath(folder, name);

function encodeRepository(repository: ChannelRepository): Fields {
  const { name, folder, versionFile, installedBytes, patches, plans } = repository;
  const lastAddress = patches[patches.length - 1].address;
  const patchesAt = lastAddress.slice(0, lastAddress.lastIndexOf("/"));
  const rows = patches.map(({ name, length, survivingBytes, version, address }) => {
    const isUsual = address === addressIn(patchesAt, name);
    const extras = { version, address: isUsual ? undefined : address };
    return [name, length, survivingBytes, ...(version === undefined && isUsual ? [] : [extras])];
  });
  const { latest } = chainOfRepository(repository);
  return { name, folder, versionFile, latest, installedBytes, patchesAt, patches: rows, plans };
}

export function encodePayload({ name, issued, expires, repositories }: Channel): Uint8Array {
  const head = { kind: KIND, schemaVersion: CHANNEL_SCHEMA_VERSION, name, issued, expires };
  return utf8(JSON.stringify({ ...head, repositories: repositories.map(encodeRepository) }));
}

function asFields(context: string, value: unknown): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw invalidField(context, "it is no object.");
}

function asList(context: string, value: unknown, most: number): unknown[] {
  if (Array.isArray(value) && value.length >= 1 && value.length <= most) return value;
  throw invalidField(context, `it is no list of 1 to ${most} items.`);
}

function asText(context: string, value: unknown, mostLength: number): string {
  if (typeof value === "string" && value.length >= 1 && value.length <= mostLength) return value;
  throw invalidField(context, `it is not text of 1 to ${mostLength} characters.`);
}

function asCount(context: string, value: unknown, most = Number.MAX_SAFE_INTEGER): number {
  requireInteger(context, value, 0, most);
  return value;
}

function asPath(context: string, value: unknown): string {
  const path = asText(context, value, LIMITS.pathBytes);
  if (safePath(path) !== path) throw invalidField(context, `"${path}" must be written "${safePath(path)}".`);
  return path;
}

export function asFileName(context: string, value: unknown): string {
  const name = asPath(context, asText(context, value, MOST_NAME_LENGTH));
  if (name.includes("/")) throw invalidField(context, `"${name}" is not a file name.`);
  return name;
}

function asAddress(context: string, value: unknown): string {
  const address = asText(context, value, LIMITS.pathBytes);
  if (!isUrl(address)) return asPath(context, address);
  if (!URL.canParse(address)) throw invalidField(context, "it is no valid URL.");
  return address;
}

function asDate(context: string, value: unknown): Date {
  const date = new Date(asText(context, value, MOST_NAME_LENGTH));
  if (Number.isNaN(date.getTime())) throw invalidField(context, "it is no date.");
  return date;
}

function decodePatch(row: unknown, patchesAt: string): ChannelPatch {
  const [givenName, length, survivingBytes, givenExtras = {}] = asList("patch", row, 4);
  const name = asFileName("patch name", givenName);
  const { version, address = addressIn(patchesAt, name) } = asFields(name, givenExtras);
  return {
    name,
    length: asCount(`length of ${name}`, length, LIMITS.patchBytes),
    survivingBytes: asCount(`surviving bytes of ${name}`, survivingBytes, LIMITS.patchBytes),
    version: version === undefined ? undefined : asText(`version of ${name}`, version, MOST_NAME_LENGTH),
    address: asAddress(`address of ${name}`, address),
  };
}

function decodePlans(value: unknown, patchCount: number): ChannelPlan[] {
  let leastFirstPatch = 0;
  return asList("plans", value, patchCount).map((each, index) => {
    const { path, length, sha256, firstPatch } = asFields("plan", each);
    requireInteger("first patch of a plan", firstPatch, leastFirstPatch, index === 0 ? 0 : patchCount - 1);
    leastFirstPatch = firstPatch + 1;
    if (typeof sha256 !== "string" || !/^[0-9a-f]{64}$/.test(sha256)) {
      throw invalidField("SHA-256 of a plan", "it is not 64 hex digits.");
    }
    return {
      path: asPath("path of a plan", path),
      length: asCount("plan size", length, LIMITS.planBytes),
      sha256,
      firstPatch,
    };
  });
}

function decodeRepository(value: unknown): ChannelRepository {
  const fields = asFields("repository", value);
  const name = asFileName("repository's name", fields.name);
  const folder = ROOT_FOLDERS.find((each) => each === fields.folder);
  if (folder === undefined) throw invalidField(`folder of ${name}`, 'it is not "boot", "game" or "".');
  const patchesAt = asAddress(`patches of ${name}`, fields.patchesAt);
  const patches = asList(`patches of ${name}`, fields.patches, LIMITS.patches).map((row) =>
    decodePatch(row, patchesAt),
  );
  inChainOrder(patches);
  const repository = {
    name,
    folder,
    versionFile: asPath(`version file of ${name}`, fields.versionFile),
    installedBytes: asCount(`size of ${name}`, fields.installedBytes),
    patches,
    plans: decodePlans(fields.plans, patches.length),
  };
  if (fields.latest === chainOfRepository(repository).latest) return repository;
  throw invalidField(`latest version of ${name}`, "it is not that of its last patch.");
}

/** Two repositories with one version file would each believe the other's work. */
function refuseTwins(repositories: readonly ChannelRepository[]): void {
  const owners = new Map<string, string>();
  for (const { name, folder, versionFile } of repositories) {
    for (const key of [`name ${pathKey(name)}`, `file ${pathKey(joinPath(folder, versionFile))}`]) {
      if (owners.has(key)) {
        throw invalidField("repositories", `${owners.get(key)} and ${name} share a name or a version file.`);
      }
      owners.set(key, name);
    }
  }
}

export function parseJsonObject(text: string | undefined): Fields | undefined {
  try {
    return asFields("JSON", JSON.parse(text ?? ""));
  } catch {
    return undefined;
  }
}

/** Checks every field. Gives `undefined` if the payload is not a channel's at all. */
export function decodePayload(payload: Uint8Array): Channel | undefined {
  const fields = parseJsonObject(fromUtf8(payload));
  if (fields?.kind !== KIND) return undefined;
  const found = asCount("channel's schema version", fields.schemaVersion);
  if (found !== CHANNEL_SCHEMA_VERSION) {
    const expected = CHANNEL_SCHEMA_VERSION;
    const message = `The channel has schema version ${found}, and this release reads ${expected}. Update the toolkit.`;
    throw new ZiPatchError("SchemaVersionMismatch", message, { kind: "plan", found, expected });
  }
  const repositories = asList("repositories", fields.repositories, LIMITS.repositories).map(decodeRepository);
  refuseTwins(repositories);
  return {
    name: asFileName("channel's name", fields.name),
    issued: asDate("date of issue", fields.issued),
    expires: asDate("date of expiry", fields.expires),
    repositories,
  };
}
