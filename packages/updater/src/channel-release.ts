import { sumOf } from "@zipatch/common";
import {
  type ChannelPlan,
  type ChannelRepository,
  chainOfRepository,
  planFor,
  refuseExpired,
} from "@zipatch/format/internal";
import { throughStore } from "@zipatch/index-applier/internal";
import { decodeFrom, decodePlanOf, loadChannel, type Site, sha256InRun } from "@zipatch/patch-source/internal";
import type { GameRun } from "./options.ts";
import type { GameRelease, PlanRepository } from "./release.ts";
import { type PackedPlan, weaklyCached } from "./release.ts";

function repositoryOf(repository: ChannelRepository, site: Site, run: GameRun): PlanRepository {
  const { name, folder, versionFile, installedBytes, patches, history } = repository;
  const { store } = run.options;
  const pack = ({ firstPatch }: ChannelPlan, bytes: Uint8Array): PackedPlan => {
    const unpack = weaklyCached(() => decodePlanOf(repository, firstPatch, bytes, run));
    return {
      isTail: firstPatch > 0,
      async open() {
        const plan = await unpack();
        return { plan, source: await throughStore(plan, site.openPatches(repository, firstPatch), store, name) };
      },
    };
  };
  return {
    name,
    folder,
    versionFile,
    installedBytes,
    chain: chainOfRepository(repository),
    history,
    downloadAfter: (count) => sumOf(patches.slice(count), ({ survivingBytes }) => survivingBytes),
    async downloadLeftAfter(count) {
      const later = patches.slice(count);
      const stored = await store?.open(later.map((patch) => ({ ...patch, repository: name })));
      return sumOf(later.entries(), ([index, patch]) =>
        Math.max(0, patch.survivingBytes - (stored?.[index].extents.bytes ?? 0)),
      );
    },
    async fetchPlan(count) {
      const named = planFor(repository, count);
      const begun = await store?.read(name, named.sha256);
      const onBytes = (bytes: Uint8Array): void => store?.remember(name, named.sha256, bytes);
      return pack(named, await site.loadPlan(named, { begun, onBytes }));
    },
    async findStoredPlan(count) {
      const named = planFor(repository, count);
      const bytes = await store?.read(name, named.sha256);
      return bytes && (await sha256InRun(bytes, run)) === named.sha256 ? pack(named, bytes) : undefined;
    },
  };
}

export async function channelRelease(location: string, keys: readonly string[], run: GameRun): Promise<GameRelease> {
  const { channel, files } = await loadChannel(location, keys, run.options.sources ?? [], run, run.options.content);
  await decodeFrom(location, () => refuseExpired(channel));
  return {
    kind: "channel",
    repositories: channel.repositories.map((repository) => repositoryOf(repository, files, run)),
  };
}
