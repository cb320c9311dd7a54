// Audits a deployed site by asking for what a player would ask for. An `error` is something that would make a player's
// update fail. A `warning` would only make it slow, or keep a new release from arriving at once.

import { mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  hasCode,
  invalidField,
  isUrl,
  type Run,
  type RunOptions,
  sumOf,
  withIo,
  withRun,
  ZiPatchError,
} from "@zipatch/common";
import { type ChannelRepository, importKey, type Plan, refuseExpired } from "@zipatch/format/internal";
import {
  decodePlanOf,
  describeLocation,
  fileNameOf,
  type HttpOptions,
  httpFor,
  type PatchPlaces,
  type Probe,
  parseUrl,
  probe,
  type RequestHeaders,
} from "@zipatch/patch-source/internal";
import type { ThreadOptions } from "@zipatch/workers";
import pLimit from "p-limit";
import { type DeployedSite, keysOf, openDeployedSite } from "./deployed-site.ts";
import { checkRegionsOfPatch, checkWholePatch, downloadPatch } from "./patch-copy.ts";
import { findStaleCaching, probeHost, probePatch } from "./probe-server.ts";

export interface CheckSiteOptions extends RunOptions, ThreadOptions {
  /** Ed25519 public keys in PEM, one of which must have signed the channel. */
  trust: string | readonly string[];
  /** Downloads every patch and checks all its bytes. It needs room for one patch in the temporary folder. */
  deep?: boolean;
  http?: HttpOptions;
}

export interface SiteProblem {
  severity: "error" | "warning";
  /** The file's address in the site. For a warning about many files, it is that of the first. */
  address: string;
  message: string;
}

export interface SiteReport {
  /** Whether every player's update would succeed. */
  isClean: boolean;
  /** An ISO date, and the days until then. Both are missing if the channel cannot be read. */
  expires?: string;
  daysLeft?: number;
  plansChecked: number;
  patchesChecked: number;
  problems: SiteProblem[];
}

const FEW_DAYS = 7;
const REQUESTS_AT_ONCE = 4;

class Audit {
  readonly report: SiteReport = { isClean: true, plansChecked: 0, patchesChecked: 0, problems: [] };
  readonly #run: Run<CheckSiteOptions>;
  /** By host, the error with which it failed every try. Its other patches would only fail as slowly. */
  readonly #deadHosts = new Map<string, unknown>();
  readonly #probedHosts = new Set<string>();

  constructor(run: Run<CheckSiteOptions>) {
    this.#run = run;
  }

  async checkChannel(location: string): Promise<void> {
    const address = fileNameOf(location);
    const site = await this.#attempt(address, "error", () =>
      openDeployedSite(location, this.#run.options.deep ?? false, this.#run),
    );
    if (!site) return;
    const { channel } = site;
    const daysLeft = (channel.expires.getTime() - Date.now()) / 86_400_000;
    Object.assign(this.report, { expires: channel.expires.toISOString(), daysLeft: Math.floor(daysLeft) });
    await this.#attempt(address, "error", async () => refuseExpired(channel));
    if (daysLeft > 0 && daysLeft < FEW_DAYS)
      this.#note("warning", address, `It expires in ${daysLeft.toFixed(1)} days. Sign it afresh before then.`);
    if (isUrl(location))
      await this.#attempt(address, "warning", async () =>
        this.#warn(address, findStaleCaching(await probe(location, {}, this.#run))),
      );
    const advance = this.#run.track(
      "verify",
      sumOf(channel.repositories, ({ patches }) => sumOf(patches, ({ length }) => length)),
    );
    for (const repository of channel.repositories) await this.#checkRepository(site, repository, advance);
  }

  async #checkRepository(
    site: DeployedSite,
    repository: ChannelRepository,
    advance: (bytes: number) => void,
  ): Promise<void> {
    let whole: Plan | undefined;
    for (const pointer of repository.plans.toReversed()) {
      const load = async (): Promise<Plan> =>
        decodePlanOf(repository, pointer.firstPatch, await site.files.loadPlan(pointer), this.#run);
      whole = await this.#attempt(pointer.path, "error", load);
      this.report.plansChecked++;
    }
    const deepPlan = this.#run.options.deep ? whole : undefined;
    const limit = pLimit(deepPlan ? 1 : REQUESTS_AT_ONCE);
    await limit.map(repository.patches.entries(), async ([number, patch]) => {
      const places = site.files.placesOf(repository.name, patch);
      const address = describeLocation(patch.address);
      // No player reads a patch that later ones have written over completely.
      const severity = patch.survivingBytes > 0 ? "error" : "warning";
      const isThere = await this.#attempt(address, severity, () => this.#checkPresence(address, places));
      if (isThere && deepPlan)
        await this.#checkBytes(address, places, deepPlan, number, site.sha256Of(repository.name, patch));
      this.report.patchesChecked++;
      advance(patch.length);
    });
  }

  async #checkPresence(address: string, places: PatchPlaces): Promise<true> {
    const { home = "", length = 0 } = places;
    if (!isUrl(home)) {
      const { size } = await withIo("open", home, () => stat(home));
      if (size === length) return true;
      throw invalidField(address, `it has ${size} bytes, and the channel says ${length}.`);
    }
    const { origin } = parseUrl(home);
    if (this.#deadHosts.has(origin)) throw this.#deadHosts.get(origin);
    const ask = (headers: RequestHeaders): Promise<Probe> =>
      probe(home, headers, this.#run, httpFor(places, this.#run.options.http)).catch((error) => {
        if (hasCode(error, "Network") && error.tries > 1) this.#deadHosts.set(origin, error);
        throw error;
      });
    for (const warning of await probePatch(address, length, ask)) this.#warn(address, warning);
    if (this.#probedHosts.has(origin)) return true;
    this.#probedHosts.add(origin);
    for (const warning of await probeHost(ask)) this.#warn(address, warning);
    return true;
  }

  async #checkBytes(
    address: string,
    places: PatchPlaces,
    plan: Plan,
    number: number,
    sha256: string | undefined,
  ): Promise<void> {
    const { name, home = "", length = 0 } = places;
    const folder = await withIo("create", tmpdir(), () => mkdtemp(join(tmpdir(), "zipatch-check-")));
    const path = isUrl(home) ? join(folder, "patch") : home;
    try {
      const isUsable = await this.#attempt(address, "error", async () => {
        if (isUrl(home)) await downloadPatch(places, path, () => {}, this.#run);
        await checkRegionsOfPatch(plan, number, path, this.#run);
        return true;
      });
      if (isUsable)
        await this.#attempt(address, "warning", () => checkWholePatch(name, path, length, sha256, this.#run));
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  /** Runs one check, and makes its failure a problem of the site. */
  async #attempt<T>(
    address: string,
    severity: SiteProblem["severity"],
    check: () => Promise<T>,
  ): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof ZiPatchError) || error.code === "Cancelled") throw error;
      this.#note(severity, address, error.message);
      return undefined;
    }
  }

  /** A server's setting shows in every file, and is reported once. */
  #warn(address: string, message: string | undefined): void {
    if (message !== undefined && !this.report.problems.some((problem) => problem.message === message))
      this.#note("warning", address, message);
  }

  #note(severity: SiteProblem["severity"], address: string, message: string): void {
    this.report.problems.push({ severity, address, message });
    if (severity === "error") this.report.isClean = false;
  }
}

/** Audits the site of the channel at a URL or path. Without `deep`, it costs a few bytes for each patch. */
export function checkSite(location: string, options: CheckSiteOptions): Promise<SiteReport> {
  return withRun({ location, options }, async (run) => {
    // A missing or unreadable key is the caller's mistake, and no finding about the site.
    for (const key of keysOf(run)) await importKey(key, "public");
    const audit = new Audit(run);
    await audit.checkChannel(String(location));
    return audit.report;
  });
}
