import { type ChunkRecord, type Effect, sumOf, utf8 } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import { type Checkpoint, isWellFormed, type SequentialCheckpoint } from "../checkpoints/checkpoint.ts";
import type { Workspace } from "../install/workspace.ts";
import type { ChainLink } from "./patch-input.ts";

/** Tells the chain up to a patch from another chain. */
export const precedingCrc = (chain: readonly ChainLink[], place: number): number =>
  nativeCodec.crc32(
    utf8(
      chain
        .slice(0, place)
        .map(({ name }) => name)
        .join("/"),
    ),
  );

/** Why a checkpoint cannot be believed, as far as can be told without reading the patch. */
export async function objectionTo(
  checkpoint: Checkpoint,
  chain: readonly ChainLink[],
  { tree, install }: Workspace,
): Promise<string | undefined> {
  if (checkpoint.kind !== "sequential" || !isWellFormed(checkpoint))
    return "The checkpoint is not of a sequential run.";
  const { patchName, patchSize, precededBy, inFlight } = checkpoint;
  const place = chain.findIndex(({ name }) => name === patchName);
  if (place < 0 || precededBy !== precedingCrc(chain, place)) return `The checkpoint is of another patch or chain.`;
  const { size = patchSize } = chain[place];
  if (size !== (patchSize ?? size)) return `${patchName} has ${size} bytes, and had ${patchSize} at the checkpoint.`;
  const witness = inFlight
    ? { path: inFlight.path, size: inFlight.bytesWritten && inFlight.offset + inFlight.bytesWritten }
    : checkpoint.lastWritten;
  if (!witness) return undefined;
  const node = await tree.find(witness.path);
  if (node?.kind === "file" && (await install.sizeOf(node.path)) >= witness.size) return undefined;
  return `${witness.path} was deleted or cut short after the checkpoint.`;
}

/** Whether a chunk that is read on the way to a checkpoint, or at it, bears the checkpoint out. */
export function agreesWith(checkpoint: SequentialCheckpoint, record: ChunkRecord, effects: Effect[]): boolean {
  const { nextChunkIndex, bytesRead, inFlight } = checkpoint;
  if (record.index < nextChunkIndex) {
    return (
      record.chunk.type !== "end" || (record.index + 1 === nextChunkIndex && record.end === bytesRead && !inFlight)
    );
  }
  if (record.offset !== bytesRead) return false;
  if (!inFlight) return true;
  const write = effects.at(-1);
  if (write?.kind !== "blocks" || inFlight.blockIndex > write.blocks.length) return false;
  const bytesWritten = sumOf(write.blocks.slice(0, inFlight.blockIndex), ({ size }) => size);
  return write.path === inFlight.path && write.offset === inFlight.offset && bytesWritten === inFlight.bytesWritten;
}
