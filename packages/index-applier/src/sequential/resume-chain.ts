import { type RunOptions, sumOf, utf8 } from "@zipatch/common";
import type { ChunkRecord, Effect } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import { type Checkpoint, isWellFormed, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import { warnOfRestart } from "../checkpoints/stored-checkpoints.ts";
import type { Workspace } from "../install/workspace.ts";
import { findDisturbed } from "./footprints.ts";
import type { Ledger } from "./ledger.ts";
import type { ChainLink } from "./patch-input.ts";

/** Where a run of patches begins. */
export interface ChainStart {
  first: number;
  /** A place inside that patch. */
  checkpoint?: SequentialCheckpoint;
  /** A patch that an earlier run had begun, and that starts over. */
  repeated?: string;
}

/** Tells the chain up to a patch from another chain. */
export function precedingCrc(chain: readonly ChainLink[], place: number): number {
  const names = chain.slice(0, place).map(({ name }) => name);
  return nativeCodec.crc32(utf8(names.join("/")));
}

/** Why a checkpoint is not of these patches, as far as can be told without reading them. */
function objectionTo(checkpoint: SequentialCheckpoint, chain: readonly ChainLink[], place: number): string | undefined {
  const { patchName, patchSize, precededBy, footprints } = checkpoint;
  // Footprints show by themselves what came before, so the patches that are done may be left out.
  const fitsChain = place >= 0 && (precededBy === precedingCrc(chain, place) || (place === 0 && footprints));
  if (!fitsChain) return "The checkpoint is of another patch or chain.";
  const { size = patchSize } = chain[place];
  if (size === (patchSize ?? size)) return undefined;
  return `${patchName} has ${size} bytes, and had ${patchSize} at the checkpoint.`;
}

/** The file that was written last, if it is gone or cut short. */
async function findLostWitness(
  { inFlight, lastWritten }: SequentialCheckpoint,
  workspace: Workspace,
): Promise<string | undefined> {
  const witness = inFlight
    ? { path: inFlight.path, size: inFlight.bytesWritten && inFlight.offset + inFlight.bytesWritten }
    : lastWritten;
  const isLost = witness && ((await workspace.stampOf(witness.path))?.size ?? -1) < witness.size;
  return isLost ? witness.path : undefined;
}

/** Judges a checkpoint. One that `isHanded` in is the caller's word, unless a file is plainly not there. */
export async function findChainStart(
  checkpoint: Checkpoint | undefined,
  isHanded: boolean,
  { chain, workspace, ledger }: { chain: readonly ChainLink[]; workspace: Workspace; ledger: Ledger },
  options: RunOptions,
): Promise<ChainStart> {
  if (!checkpoint) return { first: 0 };
  const startOver = (reason: string, first = 0): ChainStart => {
    warnOfRestart(options, reason);
    return { first, repeated: checkpoint.kind === "sequential" && !isHanded ? checkpoint.patchName : undefined };
  };
  if (checkpoint.kind !== "sequential" || !isWellFormed(checkpoint)) {
    return startOver("The checkpoint is not of a sequential run.");
  }
  const place = chain.findIndex(({ name }) => name === checkpoint.patchName);
  const objection = objectionTo(checkpoint, chain, place);
  if (objection !== undefined) return startOver(objection);

  const disturbed = isHanded ? undefined : await findDisturbed(checkpoint, workspace);
  const lost = disturbed?.isLost ? disturbed.path : await findLostWitness(checkpoint, workspace);
  if (lost !== undefined) return startOver(`${lost} was deleted or cut short after the checkpoint.`);
  if (isHanded) return { first: place, checkpoint };
  const firstLacking = Math.min(await ledger.firstLacking(), place + 1);
  if (disturbed) return startOver(`${disturbed.path} has changed since the checkpoint.`, firstLacking);
  // A checkpoint of release 1.0.0 has no footprints, so only the version file can show a backup.
  const wentBack = !checkpoint.footprints && firstLacking > 0 && firstLacking < place;
  return wentBack ? startOver("The version is older than the checkpoint.", firstLacking) : { first: place, checkpoint };
}

/** Whether a chunk that is read on the way to a checkpoint, or at it, bears the checkpoint out. */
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
