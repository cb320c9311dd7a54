// Downloads a site's patch and checks it, for `mirror` and for a deep `check`.

import { mkdir, open, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { invalidField, type Run, untilCancelled, withIo, ZiPatchError } from "@zipatch/common";
import type { Plan } from "@zipatch/format/internal";
import {
  type Consumer,
  FilePatchSource,
  type HttpRun,
  httpFor,
  type Job,
  type PatchPlaces,
  RegionFetcher,
  streamLocation,
} from "@zipatch/patch-source/internal";
import { digestsOfFile, failuresFromWire, threadsFor } from "@zipatch/workers";

/** Appends to `path` what it still lacks of a patch, so a download that was stopped goes on from there. */
export async function downloadPatch(
  places: PatchPlaces,
  path: string,
  advance: (bytes: number) => void,
  run: HttpRun,
): Promise<void> {
  const { home = "", length = 0 } = places;
  await withIo("create", path, () => mkdir(dirname(path), { recursive: true }));
  const file = await withIo("write", path, () => open(path, "a"));
  try {
    const { size } = await file.stat();
    advance(size);
    const options = { ...httpFor(places, run.options.http), start: size, length, mustBePatch: true };
    for await (const piece of size < length ? streamLocation(home, run, options) : []) {
      await withIo("write", path, () => file.writeFile(piece));
      advance(piece.length);
    }
  } finally {
    await file.close();
  }
}

function* regionsFrom({ targets, table }: Plan, patch: number): Generator<Job> {
  for (const { path, regions } of targets) {
    for (let row = regions.firstRow; row < regions.firstRow + regions.length; row++) {
      if (table.patch[row] === patch && table.hasSource(row)) yield { path, region: table.get(row) };
    }
  }
}

/** Throws unless a file has every byte that a plan takes from its patch number `patch`. Those are what players read. */
export async function checkRegionsOfPatch(plan: Plan, patch: number, path: string, run: Run): Promise<void> {
  const pool = threadsFor(run, plan.patches[patch].length ?? 0);
  const check: Consumer<Job> = async (jobs, input, positions) => {
    const pieces = jobs.map((job, index) => ({ ...job, at: positions[index], cuts: [] }));
    return failuresFromWire((await pool.run("digest", { input, pieces, sha256: false })).failures);
  };
  const fetcher = new RegionFetcher(new FilePatchSource(() => path, plan.patches), plan.patches, run.silent());
  for await (const _ of fetcher.pass(regionsFrom(plan, patch), check, { pool }));
}

/** Throws unless every chunk of a file has its CRC32, and the whole has the SHA-256 that the record gives, if any. */
export async function checkWholePatch(
  name: string,
  path: string,
  length: number,
  sha256: string | undefined,
  run: Run,
): Promise<void> {
  const size = (await withIo("read", path, () => stat(path))).size;
  if (size !== length) throw invalidField(name, `it has ${size} bytes, and the channel says ${length}.`);
  if (sha256 === undefined) {
    await untilCancelled(threadsFor(run, length).run("scan", { path, name, kibRead: new Uint32Array(1) }), run.signal);
    return;
  }
  const [actual] = await digestsOfFile(run, "sha256", path, length);
  const message = `${name}: Its SHA-256 is not the one that was published.`;
  if (actual !== sha256)
    throw new ZiPatchError("ChecksumMismatch", message, { tag: "SHA-256", expected: sha256, actual });
}

/** Whether a check has failed because of what is in the file, and not because of the disk or a stop. */
export const isFaultOfBytes = (error: unknown): error is ZiPatchError =>
  error instanceof ZiPatchError && !["Io", "Cancelled", "Network"].includes(error.code);
