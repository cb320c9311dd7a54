// Copies a channel and its files into a folder, which can then be served as a site of its own. A file gets its name only
// after it has been checked, and the channel is written last. So the mirror is whole at every moment, and a run that is
// stopped loses nothing.

import { stat } from "node:fs/promises";
import {
  invalidField,
  isUrl,
  type Run,
  type RunOptions,
  STATE_FOLDER,
  safePath,
  sumOf,
  withRun,
} from "@zipatch/common";
import {
  type ChannelPatch,
  type ChannelRepository,
  decodeTrustedChannel,
  type Plan,
  RECORD_FILE,
  refuseExpired,
} from "@zipatch/format/internal";
import { decodePlanOf, type HttpOptions, locationIn, type PatchPlaces, Site } from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { siteFolderAt } from "../publish/open-site.ts";
import type { SiteFolder } from "../publish/site-folder.ts";
import { type DeployedSite, keysOf, openDeployedSite } from "./deployed-site.ts";
import { checkRegionsOfPatch, checkWholePatch, downloadPatch, isFaultOfBytes } from "./patch-copy.ts";

export interface MirrorOptions extends RunOptions, ThreadOptions {
  /** The folder that gets the copy. */
  site: string;
  /** Ed25519 public keys in PEM, one of which must have signed the channel. */
  trust: string | readonly string[];
  /** Also copies the patches that the channel leaves at their own URLs. Players get those through `sources`. */
  listed?: boolean;
  http?: HttpOptions;
}

export interface Mirrored {
  channel: string;
  /** What is new, relative to the site, in the order in which it must be uploaded. The channel is last. */
  upload: string[];
  bytesCopied: number;
}

const PARTS_FOLDER = `${STATE_FOLDER}/parts`;

class Mirror {
  readonly result: Mirrored;
  readonly #origin: DeployedSite;
  readonly #folder: SiteFolder;
  readonly #run: Run<MirrorOptions>;
  /** The addresses that the mirror's own channel names, which were checked before that was written. */
  #checked = new Set<string>();
  #checkedAt = 0;

  constructor(origin: DeployedSite, folder: SiteFolder, run: Run<MirrorOptions>) {
    this.result = { channel: origin.channel.name, upload: [], bytesCopied: 0 };
    this.#origin = origin;
    this.#folder = folder;
    this.#run = run;
  }

  async copy(file: string): Promise<void> {
    const { channel, bytes, recordBytes } = this.#origin;
    await this.#readOwnChannel(file);
    const patches = channel.repositories.flatMap((repository) => this.#patchesOf(repository));
    const advance = this.#run.track(
      "read",
      sumOf(patches, ({ patch }) => patch.length),
    );
    for (const repository of channel.repositories) await this.#copyRepository(repository, advance);
    if (recordBytes) await this.#write(RECORD_FILE, recordBytes);
    await this.#write(file, bytes);
    await this.#folder.remove(PARTS_FOLDER);
  }

  async #readOwnChannel(file: string): Promise<void> {
    const { name, issued } = this.#origin.channel;
    const bytes = await this.#folder.read(file);
    const own = bytes && (await decodeTrustedChannel(bytes, keysOf(this.#run), name).catch(() => undefined));
    if (!own) return;
    if (own.issued > issued) {
      throw invalidField(
        this.#folder.pathOf(file),
        "it is newer than the one at the origin, which may come from a cache. Try again later.",
      );
    }
    this.#checked = new Set(
      own.repositories.flatMap((repository) => this.#patchesOf(repository).map(({ address }) => address)),
    );
    this.#checkedAt = (await stat(this.#folder.pathOf(file))).mtimeMs;
  }

  #patchesOf({
    name,
    patches,
  }: ChannelRepository): { patch: ChannelPatch; number: number; places: PatchPlaces; address: string }[] {
    return patches.flatMap((patch, number) => {
      const places = this.#origin.files.placesOf(name, patch);
      return isUrl(patch.address) && !this.#run.options.listed
        ? []
        : { patch, number, places, address: safePath(places.layouts[0]) };
    });
  }

  async #copyRepository(repository: ChannelRepository, advance: (bytes: number) => void): Promise<void> {
    const plans = new Map<string, Uint8Array>();
    const local = new Site(locationIn(this.#origin.files.folder, "channel"), [this.#folder.pathOf("")], this.#run);
    for (const plan of repository.plans) plans.set(plan.path, await local.loadPlan(plan));
    let plan: Plan | undefined;
    for (const { patch, number, places, address } of this.#patchesOf(repository)) {
      const check = async (path: string): Promise<void> => {
        plan ??= await decodePlanOf(repository, 0, plans.get(repository.plans[0].path) as Uint8Array, this.#run);
        await checkWholePatch(
          places.name,
          path,
          patch.length,
          this.#origin.sha256Of(repository.name, patch),
          this.#run,
        );
        await checkRegionsOfPatch(plan, number, path, this.#run);
      };
      if (await this.#has(address, check)) advance(patch.length);
      else await this.#copyPatch(places, address, check, advance);
    }
    for (const [address, bytes] of plans) await this.#write(address, bytes);
  }

  /** A patch that has been touched since the last run, or that no run has finished with, is checked again. */
  async #has(address: string, check: (path: string) => Promise<void>): Promise<boolean> {
    const path = this.#folder.pathOf(address);
    const stats = await stat(path).catch(() => undefined);
    if (!stats) return false;
    if (this.#checked.has(address) && stats.mtimeMs <= this.#checkedAt) return true;
    const isGood = await check(path).then(
      () => true,
      (error) => (isFaultOfBytes(error) ? false : Promise.reject(error)),
    );
    if (isGood && !this.#checked.has(address)) this.result.upload.push(address);
    return isGood;
  }

  async #copyPatch(
    places: PatchPlaces,
    address: string,
    check: (path: string) => Promise<void>,
    advance: (bytes: number) => void,
  ): Promise<void> {
    const part = `${PARTS_FOLDER}/${address}`;
    const path = this.#folder.pathOf(part);
    // The fault may be the network's, or that of the part which an earlier run left.
    for (let tries = 1; ; tries++) {
      await downloadPatch(places, path, tries === 1 ? advance : () => {}, this.#run);
      const error = await check(path).catch((failure) => failure);
      if (!error) break;
      if (isFaultOfBytes(error)) await this.#folder.remove(part);
      if (!isFaultOfBytes(error) || tries === 2) throw error;
    }
    const { size: length, mtimeMs: modified } = await stat(path);
    await this.#folder.copyIn(address, { path, length, modified });
    this.result.upload.push(address);
    this.result.bytesCopied += length;
  }

  async #write(address: string, bytes: Uint8Array): Promise<void> {
    if (Buffer.compare(bytes, (await this.#folder.read(address)) ?? new Uint8Array()) === 0) return;
    this.#run.throwIfStopped();
    await this.#folder.write(address, bytes);
    this.result.upload.push(address);
    this.result.bytesCopied += bytes.length;
  }
}

/** Copies the channel at a path or URL and all that it names, or what of that is new. Every byte is checked. */
export function mirrorSite(location: string, options: MirrorOptions): Promise<Mirrored> {
  return withRun({ location, options }, async (run) => {
    const folder = siteFolderAt(run.options.site);
    const origin = await openDeployedSite(String(location), true, run);
    refuseExpired(origin.channel);
    const mirror = new Mirror(origin, folder, run);
    await folder.whileLocked(() => mirror.copy(`${origin.channel.name}.json`));
    return mirror.result;
  });
}
