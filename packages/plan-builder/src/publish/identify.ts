import { pathKey, withIo, ZiPatchError } from "@zipatch/common";
import {
  type ChannelRepository,
  Interpreter,
  isRetailRepository,
  type RepositoryClues,
  type RepositoryOptions,
  repositoryOfFolders,
  resolveRepository,
} from "@zipatch/format/internal";
import { outlineFile } from "@zipatch/workers";

/** Patches that are of one repository, with the folders that they were found in. */
export interface Batch {
  names: string[];
  /** Of those that are local. */
  paths: string[];
  folders: string[];
  /** Whether it is one folder among several of a tree, which then gives another game's repository its name. */
  isInTree: boolean;
}

const FALLBACK_NAME = "main";

/** Reads no further than it takes to tell. */
function cluesOf(path: string): RepositoryClues & { name: string } {
  const interpreter = new Interpreter(path);
  try {
    for (const record of outlineFile(path)) {
      interpreter.interpret(record);
      if (resolveRepository([{ name: path, ...interpreter.clues }], {}).repository !== undefined) break;
    }
  } catch (error) {
    // The build reports a faulty patch.
    if (!(error instanceof ZiPatchError)) throw error;
  }
  return { name: path, ...interpreter.clues };
}

async function revealedByPatches(paths: readonly string[]): Promise<string | undefined> {
  for (const path of paths.toReversed()) {
    const { repository } = resolveRepository([await withIo("read", path, () => cluesOf(path))], {});
    if (repository !== undefined) return repository;
  }
  return undefined;
}

/** The name of the repository that patches are of. `known` are those of the site. */
export async function identify(
  { names, paths, folders, isInTree }: Batch,
  known: readonly ChannelRepository[],
  { repository, versionFile }: RepositoryOptions,
): Promise<string> {
  if (repository !== undefined) return repository;
  const revealed = await revealedByPatches(paths);
  if (revealed !== undefined) return revealed;
  const ofFolders = repositoryOfFolders(folders);
  const others = known.filter(({ name }) => !isRetailRepository(name));
  if (others.some(({ name }) => name === ofFolders)) return ofFolders;
  if (versionFile !== undefined) {
    const owner = known.find((each) => pathKey(each.versionFile) === pathKey(versionFile));
    return owner?.name ?? (isInTree ? ofFolders : FALLBACK_NAME);
  }
  if (isRetailRepository(ofFolders)) return ofFolders;
  const holder = known.find(({ patches }) => patches.some(({ name }) => name === names[0]));
  const isOnlyOne = new Set(known.map(({ name }) => name)).size === 1 && !isInTree;
  return holder?.name ?? (isOnlyOne ? known[0].name : ofFolders);
}
