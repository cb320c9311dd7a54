// The record lists the plans and patches that `publish` has written, and since when no channel has named each. That is
// how `prune` knows what it may remove.

import { isUrl } from "@zipatch/common";
import type { ChannelRepository, RecordedFile, SiteRecord } from "@zipatch/format/internal";

type Repository = Pick<ChannelRepository, "patches" | "plans">;

/** The files of the site that some repositories name. Patches at URLs of their own are not the site's. */
export const filesNamedBy = (repositories: readonly Repository[]): RecordedFile[] =>
  repositories.flatMap(({ patches, plans }) => [
    ...patches.filter(({ address }) => !isUrl(address)).map(({ address, length }) => ({ address, length })),
    ...plans.map(({ path, length }) => ({ address: path, length })),
  ]);

/** Takes note of what all the site's channels name, and starts the clock for every other file. */
export function noteNamedFiles(record: SiteRecord, repositories: readonly Repository[], now: Date): void {
  const named = new Map(filesNamedBy(repositories).map((file) => [file.address, file]));
  const files = record.files.map(
    (file) => named.get(file.address) ?? { ...file, unnamedSince: file.unnamedSince ?? now.toISOString() },
  );
  const known = new Set(files.map(({ address }) => address));
  record.files = [...files, ...[...named.values()].filter(({ address }) => !known.has(address))];
}
