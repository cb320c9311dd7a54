import { hex, invalidField, pathKey, safePath } from "@zipatch/common";

const REGIONS = ["global", "Korean", "Chinese", "Taiwanese"] as const;
export type GameRegion = (typeof REGIONS)[number];

/** In the order of the regions. */
const REPOSITORY_IDS: Record<string, number[]> = {
  boot: [0x2b5cbc63],
  game: [0x4e9a232b, 0xde199059, 0xc38effbc, 0x0b90d03e],
  ex1: [0x6b936f08, 0x573d8c07, 0x77420d17, 0xbe3c0f25],
  ex2: [0xf29a3eb2, 0xce34ddbd, 0xee4b5cad],
  ex3: [0x859d0e24, 0xb933ed2b, 0x994c6c3b],
  ex4: [0x1bf99b87, 0x27577888, 0x0728f998],
  ex5: [0x6cfeab11, 0x5050481e, 0x702fc90e],
};

/** What a patch reveals of its repository. */
export interface RepositoryClues {
  /** From the patch's header; 0 where it has none. */
  readonly repositoryId?: number;
  /** The first repository whose files the patch writes. */
  readonly writesTo?: string;
}

export interface RepositoryOptions {
  /** `boot`, `game` or `exN`, in place of what the patches reveal. Any name will do beside `versionFile`. */
  repository?: string;
  /** The version file's path in the install, in place of the repository's. */
  versionFile?: string;
}

export const repositoryOfId = (id: number): string | undefined =>
  Object.keys(REPOSITORY_IDS).find((name) => REPOSITORY_IDS[name].includes(id));

export const regionOfId = (id: number): GameRegion | undefined =>
  REGIONS.find((_, index) => Object.values(REPOSITORY_IDS).some((ids) => ids[index] === id));

/** The repository id in a patch's URL on a retail CDN, or 0. */
export const idInUrl = (url: string): number =>
  Number.parseInt(/\/([0-9a-f]{8})\/[^/]*$/i.exec(new URL(url).pathname)?.[1] ?? "0", 16);

export const idsOfRepository = (name: string): readonly number[] =>
  Object.hasOwn(REPOSITORY_IDS, name) ? REPOSITORY_IDS[name] : [];

export const idOfRepository = (name: string): number | undefined => idsOfRepository(name)[0];

export const repositoryOfExpansion = (expansion: number): string =>
  expansion < 0 ? "boot" : expansion === 0 ? "game" : `ex${expansion}`;

export function repositoryOfPath(path: string): string | undefined {
  const match = /^(?:ffxivboot\.exe$|(?:sqpack|movie)\/(ffxiv|ex[1-9]\d{0,4})\/)/i.exec(path);
  if (!match) return undefined;
  return match[1] === undefined ? "boot" : match[1].toLowerCase().replace("ffxiv", "game");
}

export const isRetailRepository = (name: string | undefined): name is string =>
  /^(boot|game|ex[1-9]\d*)$/.test(name ?? "");

export function versionFileOf(repository: string): string {
  if (repository === "boot" || repository === "game") return `ffxiv${repository}.ver`;
  if (isRetailRepository(repository)) return `sqpack/${repository}/${repository}.ver`;
  throw invalidField("repository", `"${repository}" is not boot, game or exN. For another game, give --version-file.`);
}

export const backupOfVersionFile = (path: string): string => `${path.replace(/\.(?!bck$)[^./]+$/i, "")}.bck`;

/** A test for a version file and its backup. */
export function isVersionFileOf(versionFile: string | undefined): (path: string) => boolean {
  const keys = versionFile === undefined ? [] : [versionFile, backupOfVersionFile(versionFile)].map(pathKey);
  return (path) => keys.includes(pathKey(path));
}

/** Whether the path is the version file of any retail repository, or its backup. */
export const isRetailVersionFile = (path: string): boolean =>
  /^(ffxiv(boot|game)|sqpack\/(ex[1-9]\d*)\/\3)\.(ver|bck)$/i.test(path);

export const tellsRepository = (clues: RepositoryClues): boolean => !!clues.repositoryId || clues.writesTo === "boot";

/** Throws if two patches are of different repositories. */
function detectRepository(patches: readonly (RepositoryClues & { name: string })[]): string | undefined {
  const known = patches.flatMap(({ name, repositoryId, writesTo }) => {
    const id = repositoryId || (writesTo === "boot" ? idOfRepository("boot") : 0);
    return id ? [{ id, label: `${name} (${repositoryOfId(id) ?? writesTo ?? "unknown"}, id ${hex(id, 8)})` }] : [];
  });
  if (known.length === 0) return undefined;
  const other = known.find(({ id }) => id !== known[0].id);
  if (other) {
    const problem = `${known[0].label} and ${other.label} are of different repositories. Each has its own chain.`;
    throw invalidField("repository", problem);
  }
  return repositoryOfId(known[0].id) ?? patches.find(({ writesTo }) => writesTo)?.writesTo;
}

/**
 * Works out a chain's repository and version file. The options come first, then `inherited`, then the patches' clues.
 */
export function resolveRepository(
  patches: readonly (RepositoryClues & { name: string })[],
  options: RepositoryOptions,
  inherited: RepositoryOptions = {},
): RepositoryOptions {
  const detected = detectRepository(patches);
  const repository = options.repository ?? inherited.repository ?? detected;
  const isRenamed = options.repository !== undefined && options.repository !== inherited.repository;
  const versionFile = options.versionFile ?? (isRenamed ? undefined : inherited.versionFile);
  if (versionFile !== undefined) return { repository, versionFile: safePath(versionFile) };
  return { repository, versionFile: repository === undefined ? undefined : versionFileOf(repository) };
}
