// Decides where a run of patches goes on after a stop. Patches cannot compare files with anything, so a checkpoint is
// used only if the files that it names are unchanged. Otherwise the run starts again at an earlier patch.
import { sumOf, utf8 } from "@zipatch/common";
import type { ChunkRecord, Effect } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import { type Checkpoint, isWellFormed, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import type { OpenedPatch } from "./patch-input.ts";
import type { VersionTrackers } from "./version-trackers.ts";
import { findChangedFile } from "./written-files.ts";

/** Where a run of patches begins. */
export interface ChainStart {
  first: number;
  /** A place inside that patch. */
  checkpoint?: SequentialCheckpoint;
  /** A patch that an earlier run had begun, and that starts over. */
  repeated?: string;
}

/** A checksum of the names before a patch. It tells whether a checkpoint is from the same chain. */
export function precedingCrc(chain: readonly OpenedPatch[], place: number): number {
  const names = chain.slice(0, place).map(({ name }) => name);
  return nativeCodec.crc32(utf8(names.join("/")));
}

/** Why a checkpoint is not of these patches, as far as can be told without reading them. */
function findMismatch(
  checkpoint: SequentialCheckpoint,
  chain: readonly OpenedPatch[],
  place: number,
): string | undefined {
  const { patchName, patchSize, precededBy, footprints } = checkpoint;
  // A checkpoint with footprints can be checked against the files, so the caller may leave out the finished patches.
  const fitsChain = place >= 0 && (precededBy === precedingCrc(chain, place) || (place === 0 && footprints));
  if (!fitsChain) return "The checkpoint is of another patch or chain.";
  const { size = patchSize } = chain[place];
  if (size === (patchSize ?? size)) return undefined;
  return `${patchName} has ${size} bytes, and had ${patchSize} at the checkpoint.`;
}

/** The file that was written last, if it is gone or cut short. */
async function findLostFile(
  { inFlight, lastWritten }: SequentialCheckpoint,
  workspace: Workspace,
): Promise<string | undefined> {
  const last = inFlight
    ? { path: inFlight.path, size: inFlight.bytesWritten && inFlight.offset + inFlight.bytesWritten }
    : lastWritten;
  const isLost = last && ((await workspace.stampOf(last.path))?.size ?? -1) < last.size;
  return isLost ? last.path : undefined;
}

/** Decides where the patches begin. A checkpoint that the caller gives is trusted, unless its last file is gone. */
export async function findChainStart(
  checkpoint: Checkpoint | undefined,
  isGiven: boolean,
  { chain, workspace, trackers }: { chain: readonly OpenedPatch[]; workspace: Workspace; trackers: VersionTrackers },
): Promise<ChainStart> {
  if (!checkpoint) return { first: 0 };
  const startOver = (reason: string, first = 0): ChainStart => {
    warnOfRestart(workspace.run, reason);
    return { first, repeated: checkpoint.kind === "sequential" && !isGiven ? checkpoint.patchName : undefined };
  };
  if (checkpoint.kind !== "sequential" || !isWellFormed(checkpoint)) {
    return startOver("The checkpoint is not of a sequential run.");
  }
  const place = chain.findIndex(({ name }) => name === checkpoint.patchName);
  const mismatch = findMismatch(checkpoint, chain, place);
  if (mismatch !== undefined) return startOver(mismatch);

  const changed = isGiven ? undefined : await findChangedFile(checkpoint, workspace);
  const lost = changed?.isLost ? changed.path : await findLostFile(checkpoint, workspace);
  if (lost !== undefined) return startOver(`${lost} was deleted or cut short after the checkpoint.`);
  if (isGiven) return { first: place, checkpoint };
  const firstLacking = Math.min(await trackers.firstLacking(), place + 1);
  if (changed) return startOver(`${changed.path} has changed since the checkpoint.`, firstLacking);
  // A checkpoint from release 1.0.0 has no footprints. Only an older version file can show that a backup was restored.
  const wentBack = !checkpoint.footprints && firstLacking > 0 && firstLacking < place;
  return wentBack ? startOver("The version is older than the checkpoint.", firstLacking) : { first: place, checkpoint };
}

/** Whether a chunk before the checkpoint, or at it, is where the checkpoint says it is. */
export function agreesWith(checkpoint: SequentialCheckpoint, record: ChunkRecord, effects: Effect[]): boolean {
  const { nextChunkIndex, bytesRead, inFlight } = checkpoint;
  if (record.index < nextChunkIndex) {
    const endsPatch = record.index + 1 === nextChunkIndex && record.end === bytesRead && !inFlight;
    return record.chunk.type !== "end" || endsPatch;
  }
  if (record.offset !== bytesRead) return false;
  if (!inFlight) return true;
  const write = effects.at(-1);
  if (write?.kind !== "blocks" || inFlight.blockIndex > write.blocks.length) return false;
  const bytesWritten = sumOf(write.blocks.slice(0, inFlight.blockIndex), ({ size }) => size);
  return write.path === inFlight.path && write.offset === inFlight.offset && bytesWritten === inFlight.bytesWritten;
}
