// Writes the patch that takes a release to the files of a build folder. The old build is not at hand, only its plan. So a
// region that differs is written again whole, and one that matches is kept.

import { open } from "node:fs/promises";
import { join } from "node:path";
import { invalidField, type Run, sumOf, withIo } from "@zipatch/common";
import {
  type Chunk,
  combineCrc32,
  crc32OfRegion,
  crc32OfTargetInSteps,
  EMPTY_BUILD,
  type Extent,
  endOf,
  idOfRepository,
  joinBuilds,
  type Plan,
  parseSqpackPath,
  type Region,
  type Target,
} from "@zipatch/format/internal";
import { isAbsent, type PatchSource, readTarget } from "@zipatch/patch-source/internal";
import { nativeCodec, readFully } from "@zipatch/workers";
import { addFile } from "../create/file-chunks.ts";
import { digestOfFacts } from "../create/file-digest.ts";
import { chunksForNames, headBytesOf, headChunk, headerChunks, MAX_CHUNK_BYTES, targetInfo } from "../file-commands.ts";
import { findDifferences, piecesOfTarget, treeOfPlan } from "./compare-folder.ts";
import type { BuildFolder } from "./list-build.ts";

/** The release that a build goes on from. */
export interface Base {
  plan: Plan;
  source: PatchSource;
}

/** For each file that the base has in a form that can be kept, the ranges in which the build differs. */
export type Changes = Map<string, { target: Target; ranges: Extent[] }>;

/** A file that has shrunk is written whole, since the format can cut a file only by emptying it. */
export async function findChanges(build: BuildFolder, plan: Plan | undefined, run: Run): Promise<Changes> {
  const { targets } = treeOfPlan(plan);
  const files = [...build.files].flatMap(([path, size]) => {
    const target = targets.get(path);
    return target?.emptiedBy !== undefined && target.regions.end <= size
      ? { target, size, location: join(build.root, path) }
      : [];
  });
  const differences = await findDifferences(files, run);
  return new Map(
    files.map((file) => {
      const { path, regions } = file.target;
      const growth = file.size > regions.end ? [{ offset: regions.end, length: file.size - regions.end }] : [];
      return [path, { target: file.target, ranges: [...(differences.get(file) ?? []), ...growth] }];
    }),
  );
}

function joined(ranges: readonly Extent[]): Extent[] {
  const runs: Extent[] = [];
  for (const { offset, length } of ranges) {
    const last = runs.at(-1);
    if (last && endOf(last) === offset) last.length += length;
    else runs.push({ offset, length });
  }
  return runs;
}

/** The old file's first byte, which costs a read of its first region. It is `undefined` if that is not to be had. */
async function firstByteOf({ plan, source }: Base, path: string, run: Run): Promise<number | undefined> {
  try {
    return (await readTarget(plan, path, source, { length: 1, codec: nativeCodec }, run.silent()))[0];
  } catch (error) {
    if (!isAbsent(error)) throw error;
    return undefined;
  }
}

/** Yields the chunks for one file, and returns its CRC32. */
async function* chunksOfFile(
  build: BuildFolder,
  path: string,
  base: Base | undefined,
  changes: Changes,
  advance: (bytes: number) => void,
  run: Run,
): AsyncGenerator<Chunk, number> {
  const location = join(build.root, path);
  const size = build.files.get(path) ?? 0;
  const change = changes.get(path);
  const file = await withIo("open", location, () => open(location, "r"));
  const read = async (offset: number, length: number): Promise<Uint8Array> => {
    const bytes = new Uint8Array(length);
    if ((await withIo("read", location, () => readFully(file.fd, offset, bytes))) === length) return bytes;
    throw invalidField(location, "it changed while it was read.");
  };
  try {
    let ranges = change ? joined(change.ranges) : [{ offset: 0, length: size }];
    // AddFile at offset 0 empties a file. So its first byte is left alone or written another way, or all of it is written.
    let skip = 0;
    if (base && change && ranges[0]?.offset === 0 && ranges[0].length < size) {
      const sqpack = parseSqpackPath(path);
      if (sqpack && size >= headBytesOf(sqpack)) {
        skip = headBytesOf(sqpack);
        yield* [targetInfo(sqpack.platform), headChunk(sqpack, await read(0, skip))];
      } else if ((await firstByteOf(base, path, run)) === (await read(0, 1))[0]) skip = 1;
      else ranges = [{ offset: 0, length: size }];
    }
    let crc = 0;
    const kept = change && piecesOfTarget(change.target);
    let next: Region | undefined = kept?.next().value;
    /** Adds the old regions before `offset` to the CRC, and passes over those up to `end`. */
    const keepUpTo = (offset: number, end: number): void => {
      for (; next && next.offset < end; next = kept?.next().value) {
        if (next.offset < offset) crc = combineCrc32(crc, crc32OfRegion(next, nativeCodec), next.length);
      }
    };
    for (const range of ranges) {
      keepUpTo(range.offset, endOf(range));
      for (let at = range.offset; at === range.offset || at < endOf(range); at += MAX_CHUNK_BYTES) {
        const content = await read(at, Math.min(MAX_CHUNK_BYTES, endOf(range) - at));
        crc = combineCrc32(crc, nativeCodec.crc32(content), content.length);
        const start = Math.max(0, skip - at);
        if (start === 0 || start < content.length) yield await addFile(path, at + start, content.subarray(start));
        advance(content.length);
        await run.yieldIfDue();
      }
    }
    keepUpTo(size, size);
    return crc;
  } finally {
    await file.close();
  }
}

export async function* chunksOfBuild(
  build: BuildFolder,
  base: Base | undefined,
  changes: Changes,
  repository: string,
  run: Run,
): AsyncGenerator<Chunk> {
  const old = treeOfPlan(base?.plan);
  yield* headerChunks(
    base?.plan.patches.findLast((patch) => patch.repositoryId)?.repositoryId ?? idOfRepository(repository) ?? 0,
  );
  yield* chunksForNames(old, build);
  const bytesToWrite = sumOf(build.files, ([path, size]) =>
    sumOf(changes.get(path)?.ranges ?? [{ offset: 0, length: size }], ({ length }) => length),
  );
  const advance = run.track("create", bytesToWrite);
  const builds = { from: EMPTY_BUILD, to: EMPTY_BUILD };
  const oldCrcs = new Map<string, number>();
  for (const [path, target] of old.targets) {
    oldCrcs.set(path, await run.complete(crc32OfTargetInSteps(target, nativeCodec)));
    builds.from = joinBuilds(builds.from, digestOfFacts(path, target.regions.end, oldCrcs.get(path) ?? 0));
  }
  for (const [path, size] of build.files) {
    const crc =
      changes.get(path)?.ranges.length === 0
        ? (oldCrcs.get(path) ?? 0)
        : yield* chunksOfFile(build, path, base, changes, advance, run);
    builds.to = joinBuilds(builds.to, digestOfFacts(path, size, crc));
  }
  const hasPrograms = build.executables.length > 0 || base?.plan.executables !== undefined;
  yield { type: "end", builds: { ...builds, ...(hasPrograms && { executables: build.executables }) } };
}
