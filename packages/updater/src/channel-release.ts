import { type Run, sumOf } from "@zipatch/common";
import { type ChannelRepository, chainOfRepository, planFor, refuseExpired } from "@zipatch/format/internal";
import { decodeFrom, decodePlanOf, loadChannel, type Site } from "@zipatch/patch-source/internal";
import type { GameRun } from "./options.ts";
import type { GameRelease, PlanRepository } from "./release.ts";
import { weaklyCached } from "./release.ts";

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
      const { firstPatch } = named;
      const bytes = await site.loadPlan(named);
      const unpack = weaklyCached(() => decodePlanOf(repository, firstPatch, bytes, run));
      return {
        isTail: firstPatch > 0,
        open: async () => ({ plan: await unpack(), source: site.openPatches(repository, firstPatch) }),
      };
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
