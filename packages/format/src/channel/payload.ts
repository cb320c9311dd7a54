import {
  fromUtf8,
  invalidField,
  isUrl,
  joinPath,
  LIMITS,
  pathKey,
  requireInteger,
  requireSchemaVersion,
  utf8,
} from "@zipatch/common";
import {
  asAddress,
  asCount,
  asDate,
  asFields,
  asFileName,
  asList,
  asOptionalList,
  asPath,
  asSha256,
  asText,
  type Fields,
  parseJsonObject,
} from "../fields.ts";
import { inChainOrder } from "../game/chain-order.ts";
import {
  type Channel,
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  chainOfRepository,
  ROOT_FOLDERS,
  type VersionHistory,
} from "./channel.ts";

const KIND = "zipatch-channel";
const CHANNEL_SCHEMA_VERSION = 1;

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
  // Empty lists are left out, so a channel without such a history has only the keys of release 1.1.0.
  const history = Object.fromEntries(Object.entries(repository.history).filter(([, list]) => list.length > 0));
  return { name, folder, versionFile, latest, installedBytes, patchesAt, patches: rows, plans, ...history };
}

export function encodePayload({ name, issued, expires, repositories }: Channel): Uint8Array {
  const head = { kind: KIND, schemaVersion: CHANNEL_SCHEMA_VERSION, name, issued, expires };
  return utf8(JSON.stringify({ ...head, repositories: repositories.map(encodeRepository) }));
}

function decodePatch(row: unknown, patchesAt: string): ChannelPatch {
  const [givenName, length, survivingBytes, givenExtras = {}] = asList("patch", row, 4);
  const name = asFileName("patch name", givenName);
  const { version, address = addressIn(patchesAt, name) } = asFields(name, givenExtras);
  return {
    name,
    length: asCount(`length of ${name}`, length, LIMITS.patchBytes),
    survivingBytes: asCount(`surviving bytes of ${name}`, survivingBytes, LIMITS.patchBytes),
    version: version === undefined ? undefined : asText(`version of ${name}`, version),
    address: asAddress(`address of ${name}`, address),
  };
}

export function decodePlanPointer(value: unknown): ChannelPlan {
  const { path, length, sha256, firstPatch } = asFields("plan", value);
  return {
    path: asPath("path of a plan", path),
    length: asCount("plan size", length, LIMITS.planBytes),
    sha256: asSha256("SHA-256 of a plan", sha256),
    firstPatch: asCount("first patch of a plan", firstPatch),
  };
}

function decodePlans(value: unknown, patchCount: number): ChannelPlan[] {
  const plans = asList("plans", value, patchCount).map(decodePlanPointer);
  for (const [index, { firstPatch }] of plans.entries()) {
    const least = index === 0 ? 0 : plans[index - 1].firstPatch + 1;
    requireInteger("first patch of a plan", firstPatch, least, index === 0 ? 0 : patchCount - 1);
  }
  return plans;
}

/** A folder's path ends with a slash. */
export const asPathOrFolder = (context: string, value: unknown): string =>
  typeof value === "string" && value.endsWith("/") ? `${asPath(context, value.slice(0, -1))}/` : asPath(context, value);

function decodeHistory(fields: Fields): VersionHistory {
  const listOf = (key: string, asItem = (context: string, item: unknown) => asText(context, item)): string[] =>
    asOptionalList(key, fields[key]).map((item) => asItem(key, item));
  return {
    changedVersions: listOf("changedVersions"),
    withdrawnVersions: listOf("withdrawnVersions"),
    otherVersions: listOf("otherVersions"),
    obsoletePaths: listOf("obsoletePaths", asPathOrFolder),
  };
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
    history: decodeHistory(fields),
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

/** Checks every field. Gives `undefined` if the payload is not a channel's at all. */
export function decodePayload(payload: Uint8Array): Channel | undefined {
  const fields = parseJsonObject(fromUtf8(payload));
  if (fields?.kind !== KIND) return undefined;
  const found = asCount("channel's schema version", fields.schemaVersion);
  requireSchemaVersion("The channel", "plan", found, CHANNEL_SCHEMA_VERSION);
  const repositories = asList("repositories", fields.repositories, LIMITS.repositories).map(decodeRepository);
  refuseTwins(repositories);
  return {
    name: asFileName("channel's name", fields.name),
    issued: asDate("date of issue", fields.issued),
    expires: asDate("date of expiry", fields.expires),
    repositories,
  };
}
