import { invalidField, LIMITS } from "@zipatch/common";
import {
  asFileName,
  inUpdateOrder,
  isRetailRepository,
  type Plan,
  retailLayoutsOf,
  retailPlaceOf,
  VersionChain,
} from "@zipatch/format/internal";
import { throughStore } from "@zipatch/index-applier/internal";
import {
  decodeOrReload,
  decodePlanWith,
  folderOf,
  httpFor,
  isAbsent,
  isForeignTo,
  type LoadedFile,
  loadUnsigned,
  locationIn,
  openLocated,
} from "@zipatch/patch-source/internal";
import type { GameRun } from "./options.ts";
import type { GameRelease, PlanRepository } from "./release.ts";
import { weaklyCached } from "./release.ts";

/** Loads an index from beside the first address that has it, and gives a function that unpacks it. */
async function loadIndex(
  path: string,
  [given, movedTo]: readonly string[],
  run: GameRun,
): Promise<() => Promise<Plan>> {
  const loadBeside = (address: string): Promise<() => Promise<Plan>> => {
    const location = locationIn(folderOf(address), path);
    const http = httpFor({ isForeign: isForeignTo(given, address) }, run.options.http);
    const load = (): Promise<LoadedFile> => loadUnsigned(location, LIMITS.planBytes, run.child({ http }));
    return decodeOrReload(location, load, async ({ bytes }) => {
      const unpack = weaklyCached(() => decodePlanWith(bytes, undefined, run));
      await unpack();
      return unpack;
    });
  };
  return loadBeside(given).catch((error) => (movedTo && isAbsent(error) ? loadBeside(movedTo) : Promise.reject(error)));
}

function repositoryOf(name: string, newest: unknown, addresses: readonly string[], run: GameRun): PlanRepository {
  const patchName = `${asFileName(`index of ${name}`, newest)}.patch`;
  const path = `${name}/${patchName}.index`;
  // Without the index, only its last version is known.
  const chain = new VersionChain({ patches: [{ name: patchName }] });
  return {
    ...retailPlaceOf(name),
    chain,
    downloadAfter: (count) => (count > 0 ? 0 : undefined),
    async fetchPlan() {
      const { sources = [], http, store } = run.options;
      const unpack = await loadIndex(path, addresses, run);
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

/** XIVLauncher's `latest.json`, if these are its fields. `addresses` are its own, and any that it has moved to. */
export function indexRelease(
  fields: Record<string, unknown>,
  addresses: readonly string[],
  run: GameRun,
): GameRelease | undefined {
  const named = Object.entries(fields).filter(([name, newest]) => isRetailRepository(name) && newest);
  const repositories = named.map(([name, newest]) => repositoryOf(name, newest, addresses, run));
  return repositories.length > 0 ? { kind: "indexes", repositories: inUpdateOrder(repositories) } : undefined;
}
