// Turns a folder of game files into the next patch of a channel, and proves the resulting plan against the folder.

import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { invalidField, type Run, STATE_FOLDER, startsWith, sumOf, withIo } from "@zipatch/common";
import {
  asFileName,
  firstRegionAfter,
  isRetailRepository,
  type Plan,
  parseRetailVersion,
  type RecordedRelease,
  type Region,
  versionKey,
  versionOfPatch,
} from "@zipatch/format/internal";
import { threadsFor } from "@zipatch/workers";
import { type FileToCompare, findDifferences, treeOfPlan } from "../folder/compare-folder.ts";
import { type BuildFolder, isUnchanged, listBuild } from "../folder/list-build.ts";
import { type Changes, chunksOfBuild, findChanges } from "../folder/patch-from-build.ts";
import { savePatch } from "../save-patch.ts";
import { Candidate } from "./candidate.ts";
import { isPrefix, namesOf } from "./choose-chain.ts";
import { localPatch } from "./gather-chains.ts";
import { identify } from "./identify.ts";
import type { Publishing } from "./publishing.ts";
import { STABLE } from "./read-site.ts";
import type { ChainPatch } from "./release-log.ts";
import { NO_INPUTS, type RepositoryInputs } from "./release-repository.ts";

/** The patch is made here, and is moved into the site only once the release has been accepted. */
export const BUILD_FOLDER = `${STATE_FOLDER}/build`;

export interface BuildInputs extends RepositoryInputs {
  /** Throws unless a plan gives just the folder's files. */
  verify(plan: Plan): Promise<void>;
}

function patchNameOf(version: string): string {
  const name = parseRetailVersion(version)?.part === "" ? `D${versionKey(version)}.patch` : `${version}.patch`;
  if (/^[\w+~-][\w.+~-]*$/.test(version) && versionKey(versionOfPatch(name)) === versionKey(version))
    return asFileName("version", name);
  throw invalidField("version", `"${version}" may have only letters, digits and . + - _ ~, since it names a file.`);
}

/** The first thing in which a plan and a folder differ. Regions that `known` has already matched are not read again. */
async function findDifference(build: BuildFolder, plan: Plan, known: Changes, run: Run): Promise<string | undefined> {
  const { files, folders, targets } = treeOfPlan(plan);
  const lacking = <T>(a: Iterable<T>, has: (item: T) => boolean): T[] => [...a].filter((item) => !has(item));
  const [name] = [
    ...lacking([...files.keys(), ...build.files.keys()], (path) => files.get(path) === build.files.get(path)),
    ...lacking([...folders, ...build.folders], (path) => folders.has(path) === build.folders.has(path)),
  ];
  if (name !== undefined) return name;
  const toCompare: FileToCompare[] = [];
  for (const [path, target] of targets) {
    const change = (await isUnchanged(build, path)) ? known.get(path) : undefined;
    const differing = new Set(change?.ranges.map(({ offset }) => offset));
    const skips = ({ offset, length, sha256 }: Region): boolean => {
      const old = change?.target.regions.at(firstRegionAfter(change.target, offset));
      const isSame =
        old?.offset === offset && old.length === length && !!old.sha256 && !!sha256 && startsWith(sha256, old.sha256);
      return isSame && !differing.has(offset);
    };
    toCompare.push({ target, size: target.regions.end, location: join(build.root, path), skips });
  }
  const [different] = (await findDifferences(toCompare, run)).keys();
  return different?.target.path;
}

/** The chain that a build goes on from: the channel's own, or for a new channel that of stable or the longest. */
function baseChainOf(name: string, { options: { site, channel } }: Publishing): ChainPatch[] {
  const longest = site.repositoriesNamed(name).sort((a, b) => b.patches.length - a.patches.length);
  const repository = site.repositoryIn(channel, name) ?? site.repositoryIn(STABLE, name) ?? longest[0];
  return repository ? site.logOf(name).patchesOf(repository) : [];
}

/** A job that runs again, or a build that goes from beta to stable, finds its version in the site. */
async function reuseRelease(
  name: string,
  release: RecordedRelease,
  build: BuildFolder,
  run: Publishing,
): Promise<BuildInputs> {
  const names = namesOf(run.options.site.logOf(name).chainOf(release));
  const plan = await new Candidate(name, names, [], run).plan();
  const hasOtherPrograms = String(plan.executables ?? []) !== String(build.executables);
  const difference =
    (await findDifference(build, plan, new Map(), run)) ?? (hasOtherPrograms ? "the execute bits" : undefined);
  if (difference !== undefined) {
    throw invalidField(
      name,
      `the site has ${release.version} already, and this build differs from it in ${difference}. Give it a new version.`,
    );
  }
  const own = namesOf(baseChainOf(name, run));
  const isBehind =
    run.options.site.repositoryIn(run.options.channel, name) && isPrefix(names, own) && !run.options.replace;
  if (isBehind && names.length < own.length)
    run.warn(`${name}: ${run.options.channel} has gone on from ${release.version}, and stays as it is.`);
  return { ...NO_INPUTS, chosen: { names: isBehind ? own : names, by: "build" }, verify: async () => {} };
}

export async function releaseBuild(
  root: string,
  version: string,
  run: Publishing,
): Promise<[name: string, BuildInputs]> {
  const { site, repository, versionFile: given } = run.options;
  const patchName = patchNameOf(version);
  const known = site.channels.flatMap(({ repositories }) => repositories);
  const name = await identify({ names: [], paths: [], folders: [], isInTree: false }, known, {
    repository,
    versionFile: given,
  });
  const versionFile = given ?? site.repositoriesNamed(name)[0]?.versionFile;
  if (versionFile === undefined && !isRetailRepository(name)) {
    const remedy =
      known.length > 0 ? "Choose one of the site's with --repository, or give a new one" : "The first release needs";
    throw invalidField(
      "repository",
      `nothing says which this build is. ${remedy} --version-file, such as version.txt.`,
    );
  }
  const build = await listBuild(root, versionFile, run);
  const log = site.logOf(name);
  const release = log.releaseAt(version);
  if (release) return [name, await reuseRelease(name, release, build, run)];
  if (log.patchNamed(patchName))
    throw invalidField(name, `the site has had a patch named ${patchName}. Give the build a new version.`);

  // The threads start while the plan is being fetched.
  threadsFor(
    run,
    sumOf(build.files.values(), (size) => size),
  );
  const names = namesOf(baseChainOf(name, run));
  const before = new Candidate(name, names, [], run);
  const base = names.length > 0 ? { plan: await before.plan(), source: before.source() } : undefined;
  const changes = await findChanges(build, base?.plan, run);
  const path = site.folder.pathOf(`${BUILD_FOLDER}/${patchName}`);
  await withIo("create", path, () => mkdir(dirname(path), { recursive: true }));
  await savePatch(path, chunksOfBuild(build, base, changes, name, run));
  const verify = async (plan: Plan): Promise<void> => {
    const difference = await findDifference(build, plan, changes, run);
    if (difference !== undefined)
      throw invalidField(join(root, difference), "it changed while it was published. Run publish again.");
  };
  return [
    name,
    { ...NO_INPUTS, given: [await localPatch(path)], chosen: { names: [...names, patchName], by: "build" }, verify },
  ];
}
