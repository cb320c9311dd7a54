// A published name never gets other bytes, since caches keep them for a year and plans point into them. This
// compares the inputs with what the site has published, by the best evidence that needs no old patch to be fetched.

import { createHash } from "node:crypto";
import { hasCode, invalidField, isUrl, sumOf } from "@zipatch/common";
import { type BlockDigests, isBadBytes, type RecordedPatch } from "@zipatch/format/internal";
import {
  httpFor,
  isAbsent,
  locationIn,
  looksLikeWebPage,
  peek,
  peekAtPatch,
  streamLocation,
  withFreshQuery,
} from "@zipatch/patch-source/internal";
import { digestsOfFile, threadsFor } from "@zipatch/workers";
import { checkRegionsOfPatch } from "../site/patch-copy.ts";
import type { InputPatch } from "./gather-chains.ts";
import type { Publishing } from "./publishing.ts";

const changedPatch = (name: string, how = "with other bytes"): Error =>
  invalidField(name, `it is published ${how}, and a published file never changes. Give the patch a new name.`);

/** A list's SHA-1s in the short form that the record keeps. */
export const listedDigestOf = ({ blockSize, digests }: BlockDigests): NonNullable<RecordedPatch["listed"]> => ({
  blockSize,
  digest: createHash("sha256").update(digests.join()).digest("hex"),
});

/** Gives a local patch its digest, and throws if it is not the published one. */
async function checkLocal(patch: InputPatch, published: RecordedPatch | undefined, run: Publishing): Promise<void> {
  if (!patch.file) return;
  const { path, length } = patch.file;
  const { site } = run.options;
  [patch.sha256] = await digestsOfFile(run, "sha256", path, length);
  if (!published) return;
  const { address, listed, sha256 } = published;
  let isSame = patch.sha256 === sha256;
  if (sha256 === undefined && listed) {
    const { blockSize } = listed;
    const digests = await digestsOfFile(run, "sha1", path, length, blockSize);
    isSame = listedDigestOf({ blockSize, digests }).digest === listed.digest;
  } else if (sha256 === undefined) {
    patch.isUnproven = isUrl(address) || (await site.folder.sizeOf(address)) !== length;
    if (patch.isUnproven) return;
    isSame = patch.sha256 === (await digestsOfFile(run, "sha256", site.folder.pathOf(address), length))[0];
  }
  if (!isSame) throw changedPatch(patch.name);
  published.sha256 = patch.sha256;
}

async function checkWithoutReading(patch: InputPatch, published: RecordedPatch, run: Publishing): Promise<void> {
  const { name, url, sha1 } = patch;
  const length = patch.length ?? (url === undefined ? undefined : (await peekAtPatch(url, run, httpFor(patch))).length);
  if (published.length !== (length ?? published.length)) {
    throw changedPatch(name, `with ${published.length} bytes, not ${length}`);
  }
  const listed = sha1 && listedDigestOf(sha1);
  if (listed && listed.blockSize === published.listed?.blockSize && listed.digest !== published.listed.digest) {
    throw changedPatch(name);
  }
}

/** Refuses inputs that give a published name other bytes. Every local patch has its `sha256` afterwards. */
export async function checkPublishedNames(
  chains: ReadonlyMap<string, readonly InputPatch[]>,
  run: Publishing,
): Promise<void> {
  const inputs = [...chains].flatMap(([repository, patches]) => {
    return patches.map((patch) => ({ patch, published: run.options.site.logOf(repository).patchNamed(patch.name) }));
  });
  for (const { patch, published } of inputs) {
    if (!published) continue;
    await checkWithoutReading(patch, published, run);
    // Many hosts take names that differ only in letter case for one file.
    patch.name = published.name;
  }
  const total = sumOf(inputs, ({ patch }) => patch.file?.length ?? 0);
  if (total === 0) return;
  const advance = run.track("hash", total);
  threadsFor(run, total);
  const checks = inputs.map(async ({ patch, published }) => {
    await checkLocal(patch, published, run);
    advance(patch.file?.length ?? 0);
  });
  await Promise.all(checks);
}

/** For a published patch that had to be fetched again. */
export function checkFetched({ name, sha256 }: InputPatch, published: RecordedPatch | undefined): void {
  if (sha256 !== undefined && sha256 !== (published?.sha256 ?? sha256)) throw changedPatch(name);
}

/**
 * A patch that is known only by its length may replace the published one if it has every byte that the plan takes from
 * it.
 */
export async function proveByPlan(patch: InputPatch, repository: string, run: Publishing): Promise<void> {
  const { site } = run.options;
  const { file } = patch;
  if (!patch.isUnproven || !file) return;
  const log = site.logOf(repository);
  const chain = site
    .repositoriesNamed(repository)
    .map((each) => log.patchesOf(each))
    .find((patches) => patches.some(({ name }) => name === patch.name));
  const release = chain && log.releaseOf(chain);
  const plan = release && (await site.planOf(repository, release));
  if (!plan) return;
  const number = plan.patches.findIndex(({ name }) => name === patch.name);
  await checkRegionsOfPatch(plan, number, file.path, run).catch((error) => {
    throw isBadBytes(error) ? changedPatch(patch.name) : error;
  });
  patch.isUnproven = false;
}

/** Throws if the folder or the deployed site has another file where a new patch goes, as a killed run may have left. */
export async function refuseOtherFile(address: string, patch: InputPatch, run: Publishing): Promise<void> {
  const { site } = run.options;
  // A fresh query keeps a CDN from caching the 404 of a patch that is about to be uploaded.
  const deployed = site.found.deployed.map((place) => withFreshQuery(locationIn(place, address)));
  for (const location of [site.folder.pathOf(address), ...deployed]) {
    const hash = createHash("sha256");
    try {
      if (isUrl(location) && looksLikeWebPage((await peek(location, run)).head)) continue;
      for await (const piece of streamLocation(location, run)) hash.update(piece);
    } catch (error) {
      // A folder in the patch's place is reported when the patch is written.
      if (isAbsent(error) || hasCode(error, "Io")) continue;
      throw error;
    }
    if (hash.digest("hex") !== patch.sha256) throw changedPatch(address);
  }
}
