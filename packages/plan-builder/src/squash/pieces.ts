import { blocksNeeded, decodeRegion, isBlank, type Region, UNIT } from "@zipatch/format/internal";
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

/** The blocks that survive whole are taken as they are packed. `source` and `content` are the region's, and are kept. */
export function piecesOf(region: Region, source: Uint8Array, content: Uint8Array): Piece[] {
  const { offset, length } = region;
  if (isBlank(region)) return [pieceOfBlank(region)];
  if (region.source.kind !== "blocks") return [{ kind: "bytes", offset, length, content }];
  const needed = blocksNeeded(region.source, length, source);
  let next = -needed.source.skip;
  return needed.blocks.map((block): Piece => {
    const start = Math.max(0, next);
    next += block.size;
    const own = content.subarray(start, Math.min(length, next));
    const piece = { offset: offset + start, length: own.length, content: own };
    return own.length === block.size ? { kind: "block", ...piece, block } : { kind: "bytes", ...piece };
  });
}
