import { invalidField, type Run, sumOf } from "@zipatch/common";
import {
  type ChannelRepository,
  chainOfRepository,
  decodeOwnPlanInSteps,
  decodeTrustedChannel,
  planFor,
  refuseExpired,
} from "@zipatch/format/internal";
import { channelNameOf, type Site } from "@zipatch/patch-source/internal";
import type { GameRelease, PackedPlan, PlanRepository } from "./release.ts";
import { weaklyCached } from "./release.ts";

function packPlan(
  bytes: Uint8Array,
  repository: ChannelRepository,
  firstPatch: number,
  site: Site,
  run: Run,
): PackedPlan {
  const namesOf = (patches: readonly { name: string }[]): string => patches.map(({ name }) => name).join("/");
  const unpack = weaklyCached(() => run.complete(decodeOwnPlanInSteps(bytes)));
  return {
    isTail: firstPatch > 0,
    async open() {
      const plan = await unpack();
      const hasPatches = namesOf(plan.patches) === namesOf(repository.patches.slice(firstPatch));
      if (!hasPatches || plan.versionFile !== repository.versionFile) {
        throw invalidField(`plan of ${repository.name}`, "its patches or its version file are not the channel's.");
      }
      return { plan, source: site.openPatches(repository, firstPatch) };
    },
  };
}

function repositoryOf(repository: ChannelRepository, site: Site, run: Run): PlanRepository {
  const { name, folder, versionFile, installedBytes, patches, history } = repository;
  const chain = chainOfRepository(repository);
  return {
    name,
    folder,
    versionFile,
    installedBytes,
    chain,
    history,
    downloadAfter: (count) => sumOf(patches.slice(count), ({ survivingBytes }) => survivingBytes),
    async fetchPlan(count) {
      const named = planFor(repository, count);
      return packPlan(await site.loadPlan(named), repository, named.firstPatch, site, run);
    },
  };
}

export async function channelRelease(
  bytes: Uint8Array,
  location: string,
  keys: readonly string[],
  site: Site,
  run: Run,
): Promise<GameRelease> {
  const channel = await decodeTrustedChannel(bytes, keys, channelNameOf(location));
  refuseExpired(channel);
  return {
    kind: "channel",
    repositories: channel.repositories.map((repository) => repositoryOf(repository, site, run)),
  };
}
