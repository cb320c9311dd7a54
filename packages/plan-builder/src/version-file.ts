import { decodeText, invalidField, type Run } from "@zipatch/common";
import { isRetailVersionFile, isVersionFileOf, type Plan } from "@zipatch/format/internal";
import { type PatchSource, readTarget } from "@zipatch/patch-source/internal";

const MAX_VERSION_BYTES = 256;

/** Every update overwrites the version file with the bare version, which would destroy a file that the game needs. */
export async function refuseAsVersionFile(path: string, size: number, read: () => Promise<Uint8Array>): Promise<void> {
  if (size <= MAX_VERSION_BYTES && /^[\w.+~-]*$/.test(decodeText(await read()).trim())) return;
  const problem = `the build has ${path}, with more in it than a version, and every update would overwrite that.`;
  throw invalidField("version file", `${problem} Give --version-file a name that the game does not use.`);
}

/** The same check for the files that patches from number `firstPatch` on write. */
export async function refuseWrittenVersionFile(
  plan: Plan,
  firstPatch: number,
  source: PatchSource,
  run: Run,
): Promise<void> {
  const isVersionFile = isVersionFileOf(plan.versionFile);
  for (const { path, regions, emptiedBy } of plan.targets.filter((target) => isVersionFile(target.path))) {
    if (emptiedBy === undefined || isRetailVersionFile(path) || ![...regions].some(({ patch }) => patch >= firstPatch))
      continue;
    await refuseAsVersionFile(path, regions.end, () => readTarget(plan, path, source, {}, run));
  }
}
