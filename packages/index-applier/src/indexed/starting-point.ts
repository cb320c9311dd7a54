import {
  isOlder,
  NOTHING_INSTALLED,
  type Plan,
  parseRetailName,
  type RunOptions,
  utf8,
  versionOfPatch,
  ZiPatchError,
} from "@zipatch/format/internal";
import { parseObject } from "../checkpoints/checkpoint.ts";
import { startFileOf } from "../install/state-files.ts";
import { readVersion } from "../install/version-file.ts";
import type { Workspace } from "../install/workspace.ts";

const NONE = "none";

export interface StartingPoint {
  /** The number of the first patch that the install lacks. */
  firstPatch: number;
  /** The version before that patch, or `none`. */
  from: string;
  /** What the version file holds now. */
  seen: string | undefined;
}

export function firstPatchAfter({ patches, baseVersion }: Plan, version: string): number | undefined {
  // Of a history and a delta patch with one version, the first is assumed: doing too much is harmless.
  const own = patches.findIndex(({ name }) => versionOfPatch(name) === version);
  if (own >= 0) return own + 1;
  if (baseVersion !== undefined) return version === baseVersion ? 0 : undefined;
  if (version === NONE || version === NOTHING_INSTALLED) return 0;
  const first = patches[0]?.name ?? "";
  return parseRetailName(first)?.history && isOlder(version, versionOfPatch(first)) ? 0 : undefined;
}

/** The version that an unfinished run started from, unless something else has written the version file since. */
async function savedStart(
  workspace: Workspace,
  path: string,
  seen: string | undefined,
  options: RunOptions,
): Promise<string | undefined> {
  const bytes = await workspace.readSmall(path);
  const saved = bytes && parseObject(bytes);
  if (typeof saved?.from === "string") return seen === undefined || seen === saved.seen ? saved.from : undefined;
  if (bytes) options.onWarning?.(`${path} is torn. Going by the version file.`);
  return undefined;
}

/** Whether all the files that an install at `version` keeps are gone, as when a player deletes all but hidden folders. */
async function wasWiped(plan: Plan, { tree }: Workspace, version: string): Promise<boolean> {
  const firstPatch = firstPatchAfter(plan, version) ?? 0;
  const kept = plan.targets.filter(({ createdBy, emptiedBy = 0 }) => Math.max(createdBy, emptiedBy) < firstPatch);
  for (const { path } of kept) if (await tree.find(path)) return false;
  return kept.length > 0;
}

/** Whether the install is known to lack patches from before the plan's base, which a repair cannot supply. */
export async function isBeforeBase({ versionFile, baseVersion }: Plan, workspace: Workspace): Promise<boolean> {
  if (versionFile === undefined || baseVersion === undefined) return false;
  const seen = await readVersion(workspace, versionFile);
  const version = (await savedStart(workspace, startFileOf(versionFile), seen, {})) ?? seen;
  return version === undefined || isOlder(version, baseVersion);
}

export async function findStartingPoint(
  plan: Plan,
  workspace: Workspace,
  options: RunOptions & { from?: string },
): Promise<StartingPoint> {
  const { versionFile, baseVersion, patches } = plan;
  const seen = versionFile === undefined ? undefined : await readVersion(workspace, versionFile);
  const saved =
    versionFile === undefined ? undefined : await savedStart(workspace, startFileOf(versionFile), seen, options);
  // A plan without a version file has no way to tell, and takes the install to be at its base.
  const isBelieved = saved !== undefined && (seen !== undefined || !(await wasWiped(plan, workspace, saved)));
  const version =
    options.from?.trim() ??
    (isBelieved ? saved : undefined) ??
    seen ??
    (versionFile === undefined ? baseVersion : undefined) ??
    NONE;
  // Only --from may say "none". In a version file it is as garbled as any other word.
  const isGarbled = seen === NONE && options.from === undefined && !isBelieved;
  const firstPatch = isGarbled ? undefined : firstPatchAfter(plan, version);
  if (firstPatch === undefined)
    throw unknownVersion(plan, version, options.from === undefined ? versionFile : "--from");
  return {
    firstPatch,
    from: firstPatch === 0 ? (baseVersion ?? NONE) : versionOfPatch(patches[firstPatch - 1].name),
    seen,
  };
}

/** RemoveAll deletes the version file, so this is saved before the `fsOps`. It holds for a newer plan too. */
export async function saveStartingPoint(
  workspace: Workspace,
  versionFile: string,
  start: StartingPoint,
): Promise<void> {
  const record = { schemaVersion: 1, from: start.from, seen: start.seen };
  await workspace.replaceSmall(startFileOf(versionFile), utf8(`${JSON.stringify(record)}\n`));
  await workspace.settle();
}

function unknownVersion({ patches, baseVersion }: Plan, version: string, origin = "The install"): ZiPatchError {
  const [first, last] = [patches[0], patches.at(-1)].map((patch) => versionOfPatch(patch?.name ?? NONE));
  const says =
    version === NONE ? "has no version" : version === "" ? "is empty" : `says ${JSON.stringify(version.slice(0, 40))}`;
  const message =
    `${origin} ${says}, and this plan takes versions ${baseVersion ?? first} to ${last}. ` +
    `Run \`zipatch repair\`${baseVersion === undefined ? "" : " with a plan of the whole chain"}, or name the install's version with --from.`;
  return new ZiPatchError("UnknownVersion", message, { version });
}
