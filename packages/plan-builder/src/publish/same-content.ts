// Compares the files of two whole plans that cut them into different regions, as a chain and its newer history do.
// The old plan has a SHA-256 for each of its regions, so only the new chain is read, and only where they differ.

import { createHash } from "node:crypto";
import { pathKey, type Run, sumOf } from "@zipatch/common";
import {
  contentOf,
  decodeRegion,
  endOf,
  firstRegionAfter,
  isBlank,
  isVersionFileOf,
  type Plan,
  type Region,
  splitBlank,
  type Target,
} from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import { streamTarget } from "@zipatch/patch-source/internal";
import { nativeCodec } from "@zipatch/workers";

function sha256OfRegion(region: Region): Uint8Array | undefined {
  if (!isBlank(region)) return region.sha256;
  const content = new Uint8Array(region.length);
  decodeRegion("", region, content, content, nativeCodec);
  return createHash("sha256").update(content).digest();
}

const areEqual = (a: Uint8Array | undefined, b: Uint8Array | undefined): boolean =>
  a !== undefined && b !== undefined && Buffer.compare(a, b) === 0;

/** The old regions that the new plan does not plainly share, in runs of neighbours. */
function* unsharedRuns(before: Target, after: Target): Generator<Region[]> {
  let run: Region[] = [];
  for (const { region } of contentOf(before)) {
    const twin = after.regions.at(firstRegionAfter(after, region.offset));
    const isShared =
      twin?.offset === region.offset && twin.length === region.length && areEqual(twin.sha256, region.sha256);
    if (!isShared) for (const piece of splitBlank(region)) run.push(piece);
    else if (run.length > 0) {
      yield run;
      run = [];
    }
  }
  if (run.length > 0) yield run;
}

async function holdsRegions(content: AsyncIterable<Uint8Array>, regions: readonly Region[]): Promise<boolean> {
  let index = 0;
  let offset = regions[0].offset;
  let hash = createHash("sha256");
  for await (let piece of content) {
    while (piece.length > 0) {
      const region = regions[index];
      const part = piece.subarray(0, endOf(region) - offset);
      hash.update(part);
      offset += part.length;
      piece = piece.subarray(part.length);
      if (offset < endOf(region)) continue;
      if (!areEqual(hash.digest(), sha256OfRegion(region))) return false;
      hash = createHash("sha256");
      index++;
    }
  }
  return index === regions.length;
}

/** A file that the two plans do not give alike, if there is one. `source` has the patches of `after`. */
export async function findDifferentFile(
  before: Plan,
  after: Plan,
  source: PatchSource,
  run: Run,
): Promise<string | undefined> {
  const isVersionFile = isVersionFileOf(after.versionFile);
  const [oldFiles, newFiles] = [before, after].map(({ targets }) => {
    return new Map(targets.filter(({ path }) => !isVersionFile(path)).map((target) => [pathKey(target.path), target]));
  });
  const pairs: [Target, Target][] = [];
  for (const [key, { path }] of new Map([...oldFiles, ...newFiles])) {
    const was = oldFiles.get(key);
    const now = newFiles.get(key);
    if (was?.emptiedBy === undefined || now?.emptiedBy === undefined || was.regions.end !== now.regions.end)
      return path;
    pairs.push([was, now]);
  }
  const advance = run.track(
    "verify",
    sumOf(pairs, ([{ regions }]) => regions.end),
  );
  for (const [was, now] of pairs) {
    for (const regions of unsharedRuns(was, now)) {
      const range = { offset: regions[0].offset, length: sumOf(regions, ({ length }) => length) };
      const content = streamTarget(after, now.path, source, { ...range, codec: nativeCodec }, run);
      if (!(await holdsRegions(content, regions))) return now.path;
    }
    advance(now.regions.end);
  }
  return undefined;
}
