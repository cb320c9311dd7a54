import { invalidField, LIMITS, requireInteger, sumOf } from "@zipatch/common";
import {
  beginsHistory,
  compareVersions,
  folderOfRepository,
  inChainOrder,
  inUpdateOrder,
  isRetailRepository,
  type ListedPatch,
  NOTHING_INSTALLED,
  type PatchList,
  VersionChain,
  versionFileOf,
} from "@zipatch/format/internal";
import { admit, type Decision, type Installed, soundVersionOf } from "@zipatch/index-applier/internal";
import type { ListOffer, ListRelease } from "./release.ts";

/** How many rows an install at `sound` has, unless that version is garbled. */
function rowsHad(sound: string | undefined, chain: VersionChain): number | undefined {
  if (sound === undefined) return undefined;
  const isPlaced = sound === NOTHING_INSTALLED || chain.countAt(sound) !== undefined;
  const isComparable = compareVersions(sound, chain.versions[0]) !== undefined;
  return isPlaced || isComparable ? chain.countUpTo(sound) : undefined;
}

/** A list cannot scan. Where its rows cannot be placed, or do not cover the journal, only a history can be applied. */
function decideByList(installed: Installed, chain: VersionChain): Decision {
  const sound = soundVersionOf(installed);
  const had = rowsHad(sound, chain);
  const rest = new VersionChain({ patches: chain.patches.slice(had) });
  const isCovered = (): boolean => rest.patches.length > 0 && !("refusal" in admit(installed, rest, undefined));
  if (had !== undefined && (!installed.journal || isCovered())) return { finding: "sound", sound, firstPatch: had };
  const history = chain.patches.findLastIndex(({ name }) => beginsHistory(name));
  return { finding: installed.journal ? "overwritten" : "unknown", sound, firstPatch: Math.max(0, history) };
}

function offerOf(name: string, listed: readonly ListedPatch[]): ListOffer {
  if (!isRetailRepository(name)) {
    throw invalidField("patch list", `the address of ${listed[0].name} names none of boot, game and exN.`);
  }
  const rows = inChainOrder(listed);
  for (const { name: patch, length, sha1 } of rows) {
    requireInteger(`block size of ${patch}`, Math.min(sha1?.blockSize ?? 0, length), 0, LIMITS.listBlockBytes);
  }
  const chain = new VersionChain({ patches: rows });
  return {
    name,
    folder: folderOfRepository(name),
    versionFile: versionFileOf(name),
    chain,
    rows,
    decide: (installed) => decideByList(installed, chain),
    downloadAfter: (count) => sumOf(rows.slice(count), ({ length }) => length),
  };
}

export function listRelease(list: PatchList, openRows: ListRelease["openRows"]): ListRelease {
  const names = new Set(list.rows.map(({ repository }) => repository));
  const offers = Array.from(names, (name) =>
    offerOf(
      name,
      list.rows.filter((row) => row.repository === name),
    ),
  );
  return { kind: "list", offers: inUpdateOrder(offers), askedFor: list.askedFor, openRows };
}
