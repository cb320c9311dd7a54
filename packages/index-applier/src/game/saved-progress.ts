// How far the bar of an unfinished update or download had come. Nothing but the bar depends on this file, so it is not
// synced, and a failure to read or write it is passed over.

import { STATE_FOLDER } from "@zipatch/common";
import { encodeWithCrc, parseObject } from "../state/checksummed-json.ts";
import { removeState } from "../state/state-files.ts";
import type { GameRoot } from "./game-root.ts";

export interface SavedProgress {
  /** Tells this update from any other. */
  release: string;
  bytesDone: number;
  bytesTotal: number;
}

export type ProgressKind = "update" | "download";

const PREFIX = `${STATE_FOLDER}/progress-`;
const ROOT = { folder: "" };

export async function loadProgress(root: GameRoot, kind: ProgressKind): Promise<SavedProgress | undefined> {
  const bytes = await root
    .lookAt(ROOT)
    .readSmall(`${PREFIX}${kind}.json`)
    .catch(() => undefined);
  const { release, bytesDone, bytesTotal } = (bytes && parseObject(bytes)) ?? {};
  const isSound =
    typeof bytesDone === "number" && typeof bytesTotal === "number" && bytesDone >= 0 && bytesDone <= bytesTotal;
  return isSound && typeof release === "string" ? { release, bytesDone, bytesTotal } : undefined;
}

export function saveProgress(root: GameRoot, kind: ProgressKind, progress: SavedProgress): Promise<void> {
  const content = encodeWithCrc({ kind: "progress", schemaVersion: 1, ...progress });
  return root
    .lookAt(ROOT)
    .replaceSmall(`${PREFIX}${kind}.json`, content)
    .catch(() => {});
}

/** A finished update makes the progress of its download needless too. */
export function clearProgress(root: GameRoot, kind: ProgressKind): Promise<void> {
  return removeState(root.lookAt(ROOT), [kind === "update" ? PREFIX : PREFIX + kind]).catch(() => {});
}
