import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import zlib from "node:zlib";
import { hasCode, inSlices, invalidField, isUrl, LIMITS, parentOf, type Run, ZiPatchError } from "@zipatch/common";
import {
  badSignature,
  type Channel,
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  decodeOwnPlanInSteps,
  decodeTrustedChannel,
  layoutsOfUrl,
  type Plan,
  realNameOf,
} from "@zipatch/format/internal";
import { parseUrl } from "../http/failures.ts";
import { hostOf } from "../http/host.ts";
import { urlInFolder } from "../http/http-source.ts";
import { MirrorPatchSource } from "../mirror-source.ts";
import type { PatchSource } from "../patch-source.ts";
import { describeLocation, fileNameOf, withFreshQuery } from "./locations.ts";
import { httpFor, isForeignTo, openLocated, type PatchPlaces, TRIES_BEFORE_NEXT_SERVER } from "./places.ts";
import {
  decodeOrReload,
  type LoadedFile,
  type LoadSettings,
  loadAtMost,
  loadSigned,
  looksLikeWebPage,
  PAGE_IN_ITS_PLACE,
} from "./small-files.ts";
import type { HttpRun } from "./stream.ts";

export type AddressedPatch = Pick<ChannelPatch, "name" | "address"> & Pick<PatchPlaces, "length" | "isForeign">;

/** A path below a folder or base URL. */
export const locationIn = (folder: string, path: string): string =>
  isUrl(folder) ? urlInFolder(folder, ...path.split("/")).href : join(folder, path);

/** The folder or base URL that a file is in. A URL keeps its query and its password. */
export function folderOf(file: string): string {
  const url = isUrl(file) ? parseUrl(file) : undefined;
  return url ? Object.assign(url, { pathname: parentOf(url.pathname) }).href : dirname(file);
}

/** The name that a channel at this path or URL must have. */
export const channelNameOf = (location: string): string => fileNameOf(location).replace(/\.json$/i, "");

export async function sha256InRun(bytes: Uint8Array, run: Run): Promise<string> {
  const hash = createHash("sha256");
  await run.complete(inSlices(bytes.length, (start, end) => hash.update(bytes.subarray(start, end)), 2 ** 21));
  return hash.digest("hex");
}

/** A folder or base URL that has the site. One that only a redirect has named gets none of the user's headers. */
interface Home {
  folder: string;
  isForeign: boolean;
}

interface Attempt {
  home: Home;
  location: string;
  settings?: LoadSettings;
}

/** The files beside a channel, or beside another file that names others by relative addresses. */
export class Site {
  /** A file that redirects may have its neighbours beside either address. The one that had a plan comes first. */
  #homes: Home[];
  readonly #given: string;
  readonly #copies: readonly string[];
  readonly #run: HttpRun;

  /** `copies` are folders or base URLs, which are tried first. */
  constructor(file: string, copies: readonly string[], run: HttpRun, movedTo?: string) {
    this.#given = folderOf(file);
    this.#homes = [{ folder: this.#given, isForeign: false }];
    if (movedTo !== undefined && describeLocation(folderOf(movedTo)) !== describeLocation(this.#given)) {
      this.#homes.push({ folder: folderOf(movedTo), isForeign: isForeignTo(file, movedTo) });
    }
    this.#copies = copies;
    this.#run = run;
  }

  /** A path or a URL. */
  get folder(): string {
    return this.#homes[0].folder;
  }

  /** Loads a plan's bytes from the first place where they have the SHA-256 that the channel gives. `begun` may be all of them. */
  async loadPlan(plan: ChannelPlan, { begun, onBytes }: LoadSettings = {}): Promise<Uint8Array> {
    const isRight = async (bytes: Uint8Array): Promise<boolean> =>
      bytes.length === plan.length && (await sha256InRun(bytes, this.#run)) === plan.sha256;
    if (begun && (await isRight(begun))) return begun;
    const failures = new Map<Home, unknown>();
    let wrong: { location: string; bytes: Uint8Array } | undefined;
    for (const { home, location, settings } of this.#attemptsFor(plan, begun)) {
      if (failures.has(home)) continue;
      const http = httpFor(home, this.#run.options.http);
      try {
        const { bytes = new Uint8Array(0) } =
          (await loadAtMost(location, plan.length, this.#run.child({ http }), { ...settings, onBytes })) ?? {};
        if (await isRight(bytes)) {
          if (this.#homes.includes(home)) this.#homes = [...new Set([home, ...this.#homes])];
          if (isUrl(location)) onBytes?.(bytes);
          return bytes;
        }
        if (this.#homes.includes(home)) wrong ??= { location, bytes };
      } catch (error) {
        if (!hasCode(error, "Io") && !hasCode(error, "Network")) throw error;
        failures.set(home, error);
        const isDeadCopy = settings?.hasFallback && isUrl(location) && hostOf(parseUrl(location), this.#run).isDown;
        if (isDeadCopy) this.#run.warn(`${error.message} Trying the next source.`);
      }
    }
    if (!wrong) throw failures.get(this.#homes[0]);
    const place = describeLocation(wrong.location);
    if (looksLikeWebPage(wrong.bytes)) throw new ZiPatchError("BadSignature", `${place}: ${PAGE_IN_ITS_PLACE}.`, {});
    throw badSignature(`${place} is not the plan that the channel names`);
  }

  /**
   * A copy need not have plans at all, so at first it gets one try. Bytes may be damaged on the way or in a cache, so
   * wrong ones are asked for again: past caches, from the copies, and with a query that no cache has seen.
   */
  *#attemptsFor({ path, length }: ChannelPlan, begun: Uint8Array | undefined): Generator<Attempt> {
    const at = (home: Home, settings?: LoadSettings): Attempt => ({
      home,
      location: locationIn(home.folder, path),
      settings,
    });
    const isWorthAsking = ({ folder }: Home): boolean => !isUrl(folder) || !hostOf(parseUrl(folder), this.#run).isDown;
    const copies = (): Home[] => this.#copies.map((folder) => ({ folder, isForeign: false }));
    for (const copy of copies()) if (isWorthAsking(copy)) yield at(copy, { tries: 1, hasFallback: true });
    for (const home of this.#homes) yield at(home, { begun: begun && begun.length < length ? begun : undefined });
    const servers = this.#homes.filter(({ folder }) => isUrl(folder));
    for (const home of servers) yield at(home, { canChange: true });
    for (const copy of copies())
      if (isUrl(copy.folder)) yield at(copy, { canChange: true, tries: TRIES_BEFORE_NEXT_SERVER });
    for (const home of servers)
      yield { home, location: withFreshQuery(at(home).location), settings: { canChange: true } };
  }

  /** A source for a repository's patches from number `firstPatch` on. */
  openPatches({ name, patches }: { name: string; patches: readonly AddressedPatch[] }, firstPatch = 0): PatchSource {
    const sources = this.#homes.map((home, index) => {
      const places = patches.slice(firstPatch).map((patch) => this.placesOf(name, patch, home));
      return openLocated(places, index === 0 ? this.#copies : [], this.#run.options.http);
    });
    return sources.length === 1 ? sources[0] : new MirrorPatchSource(sources);
  }

  placesOf(repository: string, patch: AddressedPatch, { folder, isForeign } = this.#homes[0]): PatchPlaces {
    const { length, address } = patch;
    const name = realNameOf(patch);
    if (!isUrl(address)) return { name, length, home: locationIn(folder, address), isForeign, layouts: [address] };

    return {
      name,
      length,
      home: address,
      isForeign: patch.isForeign ?? isForeignTo(this.#given, address),
      layouts: layoutsOfUrl(address, name, repository),
    };
  }
}

interface LoadedChannel {
  channel: Channel;
  bytes: Uint8Array;
  files: Site;
}

/** Downloads a channel and checks its signature. `content` is its file, if the caller has read that already. */
export async function loadChannel(
  location: string,
  keys: readonly string[],
  copies: readonly string[],
  run: HttpRun,
  content?: LoadedFile,
): Promise<LoadedChannel> {
  const decode = async ({ bytes, movedTo }: LoadedFile): Promise<LoadedChannel> => ({
    channel: await decodeTrustedChannel(bytes, keys, channelNameOf(location)),
    bytes,
    files: new Site(location, copies, run, movedTo),
  });
  return decodeOrReload(location, () => loadSigned(location, LIMITS.channelBytes, run), decode, content);
}

/** Decodes one of a repository's plans, which must be of the channel's patches from number `firstPatch` on. */
export async function decodePlanOf(
  repository: ChannelRepository,
  firstPatch: number,
  bytes: Uint8Array,
  run: Run,
): Promise<Plan> {
  const namesOf = (patches: readonly { name: string }[]): string => patches.map(({ name }) => name).join("/");
  const plan = await run.complete(decodeOwnPlanInSteps(bytes, zlib));
  if (
    namesOf(plan.patches) === namesOf(repository.patches.slice(firstPatch)) &&
    plan.versionFile === repository.versionFile
  )
    return plan;
  throw invalidField(`plan of ${repository.name}`, "its patches or its version file are not the channel's.");
}
