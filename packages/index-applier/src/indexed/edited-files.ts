// An update writes only the parts of a file that have changed. If the player or a mod has edited the rest, the result
// would be a mix that nobody has ever tested. So a small file is checked first, and is reset whole if it differs. Reading
// every large file would make each update as slow as a verify, so for those only the length is looked at.

import { pathKey } from "@zipatch/common";
import {
  combineCrc32,
  contentOf,
  crc32OfRegion,
  type Extent,
  endOf,
  type InheritedFile,
  type Plan,
  SMALL_FILE_BYTES,
  type Target,
} from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import type { Workspace } from "../install/workspace.ts";
import type { FileSizes } from "./file-sizes.ts";
import type { FileWork } from "./work.ts";

/** Whether a file has all the bytes that the update leaves alone. Bytes past its end count as zeros, as they will be. */
function hasOlderBytes(
  content: Uint8Array,
  target: Target,
  firstPatch: number,
  inherited: InheritedFile | undefined,
): boolean {
  const crcOf = ({ offset, length }: Extent): number => nativeCodec.crc32(content.subarray(offset, offset + length));
  let crcOfRest = 0;
  let end = 0;
  const addRestUpTo = (offset: number): void => {
    crcOfRest = combineCrc32(crcOfRest, crcOf({ offset: end, length: offset - end }), offset - end);
  };
  for (const { region, index } of contentOf(target)) {
    const isOlder = index === undefined || region.patch < firstPatch;
    if (isOlder && crcOf(region) !== crc32OfRegion(region, nativeCodec)) return false;
    addRestUpTo(region.offset);
    end = endOf(region);
  }
  addRestUpTo(content.length);
  // A tail has no regions for the bytes from before its base, and one CRC32 for all of them.
  return !inherited || crcOfRest === inherited.crc32;
}

/**
 * Finds the small files that an update would change in part, and that are not as the install's version has them.
 * It warns of large files that are too long. Those that are too short are found by `findShortfall`.
 */
export async function findEditedFiles(
  plan: Plan,
  work: readonly FileWork[],
  firstPatch: number,
  sizes: FileSizes,
  workspace: Workspace,
): Promise<Target[]> {
  const inherited = new Map(plan.inherited?.map((file) => [pathKey(file.path), file]));
  const finalSizes = new Map<string, number>();
  for (const { path, regions } of plan.targets) finalSizes.set(pathKey(path), regions.end);
  for (const [key, { size }] of inherited) finalSizes.set(key, Math.max(size, finalSizes.get(key) ?? 0));
  const replaced = new Set(work.flatMap(({ target, empties }) => (empties ? pathKey(target.path) : [])));
  for (const { path } of plan.inherited ?? plan.targets) {
    const [size = 0, most = 0] = [sizes, finalSizes].map((each) => each.get(pathKey(path)));
    if (most <= SMALL_FILE_BYTES || size <= most || replaced.has(pathKey(path))) continue;
    workspace.run.warn(
      `${path} is longer than its version says, perhaps from a mod. If the game misbehaves, run \`zipatch repair\`.`,
    );
  }
  const edited: Target[] = [];
  for (const { target, empties } of work) {
    await workspace.run.yieldIfDue();
    const key = pathKey(target.path);
    const [size, finalSize = 0] = [sizes.get(key), finalSizes.get(key)];
    const isWhole = target.emptiedBy !== undefined || inherited.has(key);
    if (empties || !isWhole || size === undefined || finalSize > SMALL_FILE_BYTES) continue;
    const content = new Uint8Array(finalSize);
    content.set((await workspace.readSmall(target.path, finalSize)) ?? []);
    if (size > finalSize || !hasOlderBytes(content, target, firstPatch, inherited.get(key))) edited.push(target);
  }
  return edited;
}
