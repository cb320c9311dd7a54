import { blocksOfRegion, decodeRegion, isBlank, type Region, UNIT } from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import type { Piece } from "./file-writer.ts";

/** A region that comes from the plan alone. An empty block that no later write has cut keeps its own command. */
export function pieceOfBlank(region: Region): Piece {
  const { offset, length, source } = region;
  if (source.kind !== "emptyBlock") return { kind: "zeros", offset, length };
  const isWhole = source.skip === 0 && length === source.units * UNIT && offset % UNIT === 0;
  const head = new Uint8Array(isWhole ? 0 : Math.min(length, UNIT - source.skip));
  decodeRegion("", region, head, head, nativeCodec);
  return { kind: "emptyBlock", offset, length, head };
}

/**
 * The blocks that survive whole are taken as they are packed. `packed` is the region's source, and is kept. `takeCut` gives
 * the content of the next block that survives only in part.
 */
export function piecesOf(region: Region, packed: Uint8Array, takeCut: (length: number) => Uint8Array): Piece[] {
  if (isBlank(region)) return [pieceOfBlank(region)];
  if (region.source.kind === "raw")
    return [{ kind: "bytes", offset: region.offset, length: region.length, content: packed }];
  return blocksOfRegion(region, packed).map(({ block, offset, length }): Piece => {
    const extent = { offset: region.offset + offset, length };
    return length === block.size
      ? { kind: "block", ...extent, block }
      : { kind: "bytes", ...extent, content: takeCut(length) };
  });
}
