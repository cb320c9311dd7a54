import { invalidField, LIMITS } from "@zipatch/common";
import {
  asFileName,
  inUpdateOrder,
  isRetailRepository,
  retailLayoutsOf,
  retailPlaceOf,
  VersionChain,
} from "@zipatch/format/internal";
import { throughStore } from "@zipatch/index-applier/internal";
import { decodePlanFrom, loadBytes, locationIn, openLocated } from "@zipatch/patch-source/internal";
import type { GameRun } from "./options.ts";
import type { GameRelease, PlanRepository } from "./release.ts";
import { weaklyCached } from "./release.ts";

function repositoryOf(name: string, newest: unknown, folder: string, run: GameRun): PlanRepository {
  const patchName = `${asFileName(`index of ${name}`, newest)}.patch`;
  const location = locationIn(folder, `${name}/${patchName}.index`);
  // Without the index, only its last version is known.
  const chain = new VersionChain({ patches: [{ name: patchName }] });
  return {
    ...retailPlaceOf(name),
    chain,
    downloadAfter: (count) => (count > 0 ? 0 : undefined),
    async fetchPlan() {
      const { sources = [], http, store } = run.options;
      const bytes = await loadBytes(location, LIMITS.planBytes, run);
      const unpack = weaklyCached(() => decodePlanFrom(location, bytes, undefined, run));
      const { repository } = await unpack();
      if (repository !== name) throw invalidField(`index of ${name}`, `it is one of ${repository}.`);
      return {
        isTail: false,
        async open() {
          const plan = await unpack();
          const places = plan.patches.map((patch) => ({ ...patch, layouts: retailLayoutsOf(name, patch.name) }));
          // A verify needs no source.
          const source = openLocated(places, sources.length > 0 ? sources : ["."], http);
          return { plan, source: await throughStore(plan, source, store, name) };
        },
      };
    },
  };
}

/** XIVLauncher's `latest.json`, if these are its fields. */
export function indexRelease(fields: Record<string, unknown>, folder: string, run: GameRun): GameRelease | undefined {
  const named = Object.entries(fields).filter(([name, newest]) => isRetailRepository(name) && newest);
  const repositories = named.map(([name, newest]) => repositoryOf(name, newest, folder, run));
  return repositories.length > 0 ? { kind: "indexes", repositories: inUpdateOrder(repositories) } : undefined;
}
