import { invalidField, LIMITS, requireInteger, sumOf } from "@zipatch/common";
import {
  inChainOrder,
  inUpdateOrder,
  isRetailRepository,
  type ListedPatch,
  type PatchList,
  retailPlaceOf,
  VersionChain,
} from "@zipatch/format/internal";
import { installedSizeOf } from "@zipatch/index-applier/internal";
import type { ListRelease, ListRepository } from "./release.ts";

export function repositoryOfRows(name: string, listed: readonly ListedPatch[]): ListRepository {
  if (!isRetailRepository(name)) {
    throw invalidField("patch list", `the address of ${listed[0].name} names none of boot, game and exN.`);
  }
  const rows = inChainOrder(listed);
  for (const { name: patch, length, sha1 } of rows) {
    requireInteger(`block size of ${patch}`, Math.min(sha1?.blockSize ?? 0, length), 0, LIMITS.listBlockBytes);
  }
  const chain = new VersionChain({ patches: rows });
  return {
    ...retailPlaceOf(name),
    chain,
    rows,
    installedBytes: installedSizeOf(rows) || undefined,
    downloadAfter: (count) => sumOf(rows.slice(count), ({ length }) => length),
  };
}

export function listRelease(list: PatchList, openRows: ListRelease["openRows"]): ListRelease {
  const names = new Set(list.rows.map(({ repository }) => repository));
  const repositories = Array.from(names, (name) =>
    repositoryOfRows(
      name,
      list.rows.filter((row) => row.repository === name),
    ),
  );
  return { kind: "list", repositories: inUpdateOrder(repositories), askedFor: list.askedFor, openRows };
}
