// A chain that a channel is to get, and the making of its whole plan from the longest release that it goes on from.

import { existsSync } from "node:fs";
import { isUrl } from "@zipatch/common";
import { layoutsOfUrl, type Plan, patchFolderOf } from "@zipatch/format/internal";
import { FilePatchSource, findCopy, type PatchSource, SplitSource } from "@zipatch/patch-source/internal";
import { Build } from "../build.ts";
import { isGoodCopy } from "../gather-inputs.ts";
import type { PatchInput } from "../patch-input.ts";
import { isPrefix, namesOf } from "./choose-chain.ts";
import type { InputPatch } from "./gather-chains.ts";
import { checkFetched, listedDigestOf, proveByPlan } from "./patch-identity.ts";
import type { Publishing } from "./publishing.ts";
import type { ChainPatch, ReleaseLog } from "./release-log.ts";

export class Candidate {
  readonly name: string;
  readonly log: ReleaseLog;
  /** Those of its patches that are among the inputs, by name. */
  readonly given: ReadonlyMap<string, InputPatch>;
  /** Whether it was made from a build folder, which then says what the release is to have. */
  isFromBuild = false;
  /** Lengths and versions are final once the plan is built. */
  patches: readonly ChainPatch[];
  readonly #run: Publishing;
  /** The addresses of the patches that it shares with the start of a channel. Those stay where they are. */
  readonly #keptAddresses: readonly string[];
  #plan: Promise<Plan> | undefined;

  constructor(name: string, names: readonly string[], given: readonly InputPatch[], run: Publishing) {
    this.name = name;
    this.log = run.options.site.logOf(name);
    this.given = new Map(given.map((patch) => [patch.name, patch]));
    this.#run = run;
    const own = run.options.site.repositoryIn(run.options.channel, name);
    const [kept = []] = [...(own ? [own] : []), ...run.options.site.repositoriesNamed(name)]
      .map((repository) => this.log.patchesOf(repository))
      .filter((patches) => isPrefix(namesOf(patches), names) || isPrefix(names, namesOf(patches)))
      .map((patches) => patches.slice(0, names.length))
      .sort((a, b) => b.length - a.length);
    this.#keptAddresses = kept.map(({ address }) => address);
    this.patches = names.map(
      (each, index) => kept[index] ?? this.log.patchNamed(each) ?? (this.given.get(each) as InputPatch),
    );
  }

  /** Builds it on the first call. */
  plan(): Promise<Plan> {
    this.#plan ??= this.#build();
    return this.#plan;
  }

  /** Where clients get each patch. */
  addresses({ patches }: Pick<Plan, "patches">): string[] {
    const folder = patchFolderOf(this.name, patches.find(({ repositoryId }) => repositoryId)?.repositoryId);
    return this.patches.map(({ name }, index) => this.#knownAddressOf(index) ?? `${folder}/${name}`);
  }

  /** Reads its first `count` patches: from the inputs where those have them, and otherwise from the site. */
  source(count = this.patches.length): PatchSource {
    const patches = this.patches.slice(0, count);
    const rows = patches.map(({ name, length }, index) => ({
      name,
      length,
      address: this.#knownAddressOf(index) ?? name,
      isForeign: this.given.get(name)?.isForeign ?? true,
    }));
    const published = this.#run.options.site.files.openPatches({ name: this.name, patches: rows });
    const pathOf = ({ name }: ChainPatch): string | undefined => this.given.get(name)?.file?.path;
    const local = new FilePatchSource((patch) => pathOf(patch) ?? "", patches);
    return new SplitSource(patches.map((patch) => (pathOf(patch) === undefined ? published : local)));
  }

  /** Adds its patches to the record. */
  record(addresses: readonly string[]): void {
    for (const [index, { name, length = 0, version }] of this.patches.entries()) {
      const given = this.given.get(name);
      const sha256 = given?.isUnproven ? undefined : given?.sha256;
      const listed = given?.sha1 && listedDigestOf(given.sha1);
      this.log.notePatch({ name, length, version, address: addresses[index], sha256, listed });
    }
  }

  /** Only a local patch that the site has never held has no address yet. */
  #knownAddressOf(index: number): string | undefined {
    const { name } = this.patches[index];
    const given = this.given.get(name);
    const recorded = this.log.patchNamed(name)?.address;
    const isMovedIn = given?.file !== undefined && isUrl(recorded ?? "");
    return this.#keptAddresses[index] ?? given?.url ?? (isMovedIn ? undefined : recorded);
  }

  async #longestBuilt(): Promise<Plan | undefined> {
    for (const { release } of this.log.releasesAlong(this.patches)) {
      const plan = await this.#run.options.site.planOf(this.name, release);
      if (plan) return plan;
    }
    return undefined;
  }

  async #build(): Promise<Plan> {
    const { site } = this.#run.options;
    const extend = await this.#longestBuilt();
    const builtCount = extend?.patches.length ?? 0;
    if (extend && builtCount === this.patches.length) return extend;
    const builder = new Build({
      sha256: true,
      isJudgedByCaller: true,
      extend,
      source: extend && this.source(builtCount),
      repository: this.name,
      versionFile:
        this.#run.options.versionFile ?? extend?.versionFile ?? site.repositoriesNamed(this.name)[0]?.versionFile,
    });
    const inputs: PatchInput[] = [];
    for (let index = builtCount; index < this.patches.length; index++) inputs.push(await this.#inputOf(index));
    await builder.addPatches(inputs, this.#run);
    const plan = await builder.finish(this.#run);
    this.patches = plan.patches;
    return plan;
  }

  /** A patch at a URL is read from the first good copy among the sources, though clients get it from its URL. */
  async #inputOf(index: number): Promise<PatchInput> {
    const { site, sources } = this.#run.options;
    const recorded = this.log.patchNamed(this.patches[index].name);
    const patch: InputPatch = this.given.get(this.patches[index].name) ?? {
      ...this.patches[index],
      isForeign: true,
    };
    const { name, length = recorded?.length, version = recorded?.version, sha1, file } = patch;
    if (file) {
      await proveByPlan(patch, this.name, this.#run);
      return { name, length, version, path: file.path };
    }
    const address = patch.url ?? this.#knownAddressOf(index) ?? name;
    const home = isUrl(address) ? address : site.locationOf(address);
    if (!isUrl(home) && existsSync(home)) return { name, length, version, path: home };
    const layouts = isUrl(address) ? layoutsOfUrl(address, name, this.name) : [address];
    const copies = sources.map((source) => findCopy(source, { name, length, layouts }));
    for (const path of copies.filter((copy) => !isUrl(copy))) {
      if (length === undefined || !(await isGoodCopy(path, { length, sha1 }, this.#run))) continue;
      return { name, version, path };
    }
    const urls = [...copies, home].filter(isUrl);
    const url = urls.pop();
    if (url === undefined) return { name, length, version, path: home };
    const onSha256 = (sha256: string): void => {
      patch.sha256 = sha256;
      checkFetched(patch, recorded);
    };
    return {
      name,
      length,
      version,
      sha1,
      url,
      mirrorUrls: urls,
      isForeign: url === address && patch.isForeign,
      onSha256,
    };
  }
}
