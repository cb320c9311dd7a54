import { NOTHING_INSTALLED } from "@zipatch/format/internal";
import { type Journal, wasRewritten } from "./journal.ts";

/** All that is read of one repository of an install before anything is decided. */
export interface InstallState {
  /** What the version file holds. */
  version: string | undefined;
  journal: Journal | undefined;
  /** Whether any of the repository's files is there. */
  hasFiles: boolean;
}

export const isRealVersion = (version: string | undefined): version is string =>
  version !== undefined && version !== NOTHING_INSTALLED;

/** The last version at which the install was consistent, if that is known. An empty install has `NOTHING_INSTALLED`. */
export function lastGoodVersionOf({ version, journal, hasFiles }: InstallState): string | undefined {
  if (journal) return wasRewritten(journal, version) ? undefined : journal.lastGoodVersion;
  if (isRealVersion(version)) return version;
  return hasFiles ? undefined : NOTHING_INSTALLED;
}

/** What the version file and the journal each say that the install has had. */
export const versionsClaimedBy = ({ version, journal }: InstallState): string[] =>
  [version, journal?.lastGoodVersion].filter(isRealVersion);
