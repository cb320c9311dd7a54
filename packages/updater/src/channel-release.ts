import { invalidField, sumOf, withPauses } from "@zipatch/common";
import {
  type ChannelRepository,
  chainOfRepository,
  decodeTrustedChannel,
  decodingOwnPlan,
  type Plan,
  planFor,
  refuseExpired,
} from "@zipatch/format/internal";
import { channelNameOf, type Site } from "@zipatch/patch-source/internal";
import type { PackedPlan, PlanOffer, Release } from "./release.ts";

function packPlan(
  bytes: Uint8Array,
  repository: ChannelRepository,
  firstPatch: number,
  site: Site,
  signal?: AbortSignal,
): PackedPlan {
  const namesOf = (patches: readonly { name: string }[]): string => patches.map(({ name }) => name).join("/");
  // Weakly, so that only one repository's plan need be in memory, and none is there twice.
  let unpacked: WeakRef<Plan> | undefined;
  return {
    isTail: firstPatch > 0,
    async open() {
      const plan = unpacked?.deref() ?? (await withPauses(decodingOwnPlan(bytes), signal));
      unpacked = new WeakRef(plan);
      const hasPatches = namesOf(plan.patches) === namesOf(repository.patches.slice(firstPatch));
      if (!hasPatches || plan.versionFile !== repository.versionFile) {
        throw invalidField(`plan of ${repository.name}`, "its patches or its version file are not the channel's.");
      }
      return { plan, source: site.openPatches(repository, firstPatch) };
    },
  };
}

function offerOf(repository: ChannelRepository, site: Site): PlanOffer {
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
    async fetchPlan(count, signal) {
      const named = planFor(repository, count);
      return packPlan(await site.loadPlan(named, signal), repository, named.firstPatch, site, signal);
    },
  };
}

export async function channelRelease(
  bytes: Uint8Array,
  location: string,
  keys: readonly string[],
  site: Site,
): Promise<Release> {
  const channel = await decodeTrustedChannel(bytes, keys, channelNameOf(location));
  refuseExpired(channel);
  return { kind: "channel", offers: channel.repositories.map((repository) => offerOf(repository, site)) };
}
