import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import { hasCode, inSlices, invalidField, isUrl, LIMITS, parentOf, type Run } from "@zipatch/common";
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
import { urlInFolder } from "../http/http-source.ts";
import type { PatchSource } from "../patch-source.ts";
import { decodeFrom, describeLocation, fileNameOf, type LoadSettings, loadAtMost } from "./load.ts";
import { isForeignTo, openLocated, type PatchPlaces } from "./places.ts";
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

/** The files beside a channel, or beside another file that names others by relative addresses. */
export class Site {
  /** A path or a URL. */
  readonly folder: string;
  readonly #copies: readonly string[];
  readonly #run: HttpRun;

  /** `copies` are folders or base URLs, which are tried first. */
  constructor(file: string, copies: readonly string[], run: HttpRun) {
    this.folder = folderOf(file);
    this.#copies = copies;
    this.#run = run;
  }

  /** Loads a plan's bytes from the first place where they have the SHA-256 that the channel gives. `begun` may be all of them. */
  async loadPlan(plan: ChannelPlan, { begun, onBytes }: LoadSettings = {}): Promise<Uint8Array> {
    const ifRight = async (bytes: Uint8Array | undefined): Promise<Uint8Array | undefined> =>
      bytes?.length === plan.length && (await sha256InRun(bytes, this.#run)) === plan.sha256 ? bytes : undefined;
    const loadFrom = async (folder: string, settings?: LoadSettings): Promise<Uint8Array | undefined> =>
      ifRight(await loadAtMost(locationIn(folder, plan.path), plan.length, this.#run, { ...settings, onBytes }));
    if (begun && (await ifRight(begun))) return begun;
    for (const copy of this.#copies) {
      // A copy need not have plans at all.
      const bytes = await loadFrom(copy, { tries: 1 }).catch((error) => {
        if (!hasCode(error, "Io") && !hasCode(error, "Network")) throw error;
      });
      if (bytes) return bytes;
    }
    const isBegun = begun !== undefined && begun.length > 0 && begun.length < plan.length;
    const bytes = (isBegun && (await loadFrom(this.folder, { begun }))) || (await loadFrom(this.folder));
    if (bytes) return bytes;
    throw badSignature(
      `${describeLocation(locationIn(this.folder, plan.path))} is not the plan that the channel names`,
    );
  }

  /** A source for a repository's patches from number `firstPatch` on. */
  openPatches({ name, patches }: { name: string; patches: readonly AddressedPatch[] }, firstPatch = 0): PatchSource {
    const places = patches.slice(firstPatch).map((patch) => this.placesOf(name, patch));
    return openLocated(places, this.#copies, this.#run.options.http);
  }

  placesOf(repository: string, patch: AddressedPatch): PatchPlaces {
    const { length, address } = patch;
    const name = realNameOf(patch);
    if (!isUrl(address)) return { name, length, home: locationIn(this.folder, address), layouts: [address] };

    return {
      name,
      length,
      home: address,
      isForeign: patch.isForeign ?? isForeignTo(this.folder, address),
      layouts: layoutsOfUrl(address, name, repository),
    };
  }
}

/** Downloads a channel and checks its signature. `content` is its file, if the caller has read that already. */
export async function loadChannel(
  location: string,
  keys: readonly string[],
  copies: readonly string[],
  run: HttpRun,
  content?: Uint8Array,
): Promise<{ channel: Channel; bytes: Uint8Array; files: Site }> {
  const bytes =
    content ?? (await loadAtMost(location, LIMITS.channelBytes, run, { canChange: true })) ?? new Uint8Array(0);
  const channel = await decodeFrom(location, () => decodeTrustedChannel(bytes, keys, channelNameOf(location)));
  return { channel, bytes, files: new Site(location, copies, run) };
}

/** Decodes one of a repository's plans, which must be of the channel's patches from number `firstPatch` on. */
export async function decodePlanOf(
  repository: ChannelRepository,
  firstPatch: number,
  bytes: Uint8Array,
  run: Run,
): Promise<Plan> {
  const namesOf = (patches: readonly { name: string }[]): string => patches.map(({ name }) => name).join("/");
  const plan = await run.complete(decodeOwnPlanInSteps(bytes));
  if (
    namesOf(plan.patches) === namesOf(repository.patches.slice(firstPatch)) &&
    plan.versionFile === repository.versionFile
  )
    return plan;
  throw invalidField(`plan of ${repository.name}`, "its patches or its version file are not the channel's.");
}
