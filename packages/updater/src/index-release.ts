import { invalidField, LIMITS } from "@zipatch/common";
import {
  asFileName,
  decodePlan,
  folderOfRepository,
  inUpdateOrder,
  isRetailRepository,
  retailLayoutsOf,
  VersionChain,
  versionFileOf,
} from "@zipatch/format/internal";
import {
  decodeFrom,
  type HttpOptions,
  loadBytes,
  locationIn,
  openLocated,
  type Site,
} from "@zipatch/patch-source/internal";
import type { PlanOffer, Release } from "./release.ts";

interface Means {
  site: Site;
  sources: readonly string[];
  http: HttpOptions;
}

function offerOf(name: string, newest: unknown, { site, sources, http }: Means): PlanOffer {
  const patchName = `${asFileName(`index of ${name}`, newest)}.patch`;
  const location = locationIn(site.folder, `${name}/${patchName}.index`);
  // Without the index, only its last version is known.
  const chain = new VersionChain({ patches: [{ name: patchName }] });
  return {
    name,
    folder: folderOfRepository(name),
    versionFile: versionFileOf(name),
    chain,
    downloadAfter: (count) => (count > 0 ? 0 : undefined),
    async fetchPlan(_, signal) {
      const bytes = await loadBytes(location, LIMITS.planBytes, { ...http, signal });
      const { repository } = await decodeFrom(location, () => decodePlan(bytes));
      if (repository !== name) throw invalidField(`index of ${name}`, `it is one of ${repository}.`);
      return {
        isTail: false,
        async open() {
          const plan = decodePlan(bytes);
          const places = plan.patches.map((patch) => ({ ...patch, layouts: retailLayoutsOf(name, patch.name) }));
          // A verify needs no source.
          return { plan, source: openLocated(places, sources.length > 0 ? sources : ["."], http) };
        },
      };
    },
  };
}

/** XIVLauncher's `latest.json`, if these are its fields. */
export function indexRelease(fields: Record<string, unknown>, means: Means): Release | undefined {
  const named = Object.entries(fields).filter(([name, newest]) => isRetailRepository(name) && newest);
  const offers = named.map(([name, newest]) => offerOf(name, newest, means));
  return offers.length > 0 ? { kind: "indexes", offers: inUpdateOrder(offers) } : undefined;
}
