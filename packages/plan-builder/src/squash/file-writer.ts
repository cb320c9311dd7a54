// Writes one file's surviving content as ZiPatch chunks. The format makes this awkward: AddFile at offset 0 empties the
// file, and SqPack commands work only on archives, in units of 128 bytes. Each piece gets a command that can express
// it.

import { deflateRawSync } from "node:zlib";
import { concat, invalidField, sumOf } from "@zipatch/common";
import {
  type Block,
  type Chunk,
  decodeBlocks,
  parseSqpackPath,
  smallerBlock,
  splitForBlocks,
  UNIT,
} from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import {
  headBytesOf,
  headChunk,
  MAX_CHUNK_BLOCKS,
  MAX_CHUNK_BYTES,
  type SqpackFile,
  targetInfo,
} from "../file-commands.ts";

/** A stretch of a file's content. */
export type Piece = { offset: number; length: number } & (
  | { kind: "bytes"; content: Uint8Array }
  | { kind: "block"; block: Block }
  | { kind: "zeros" }
  | { kind: "emptyBlock"; head: Uint8Array }
);

/** The field counts units, and other appliers take it as signed. */
const MAX_ZERO_BYTES = 2 ** 30;

const deflated = (content: Uint8Array): Block[] =>
  splitForBlocks(content).map((plain) => smallerBlock(plain, deflateRawSync(plain)));

function unpacked({ offset, length, block }: Piece & { kind: "block" }): Piece {
  const content = new Uint8Array(length);
  decodeBlocks([block], content, nativeCodec);
  return { kind: "bytes", offset, length, content };
}

/** The part of a piece from `start` to `end` of itself. */
function cut(piece: Piece, start: number, end: number): Piece {
  const extent = { offset: piece.offset + start, length: end - start };
  if (extent.length === piece.length) return piece;
  return "content" in piece
    ? { kind: "bytes", ...extent, content: piece.content.subarray(start, end) }
    : { kind: "zeros", ...extent };
}

/** Turns one file's pieces, in order, into as few chunks as will do. Each method gives the chunks that are complete. */
export class FileWriter {
  readonly #path: string;
  readonly #sqpack: SqpackFile | undefined;
  readonly #isEmptied: boolean;
  /**
   * The first bytes of a file that is not emptied. They are held until there are enough for a command that can write
   * there.
   */
  #head: Uint8Array[] | undefined;
  #pending:
    | Extract<Chunk, { type: "addFile" }>
    | { type: "data"; offset: number; parts: Uint8Array[]; zeroLength: number }
    | undefined;
  #end = 0;

  constructor(path: string, isEmptied: boolean) {
    this.#path = path;
    this.#sqpack = parseSqpackPath(path);
    this.#isEmptied = isEmptied;
  }

  /** Empties or creates the file, under the spelling that the chain gave it. */
  begin(isNew: boolean): Chunk[] {
    const target = this.#sqpack ? [targetInfo(this.#sqpack.platform)] : [];
    if (this.#isEmptied) this.#pending = { type: "addFile", path: this.#path, offset: 0, blocks: [] };
    const creates = isNew && !this.#isEmptied;
    return creates ? [...target, { type: "addFile", path: this.#path, offset: 1, blocks: [] }] : target;
  }

  *add(piece: Piece): Generator<Chunk> {
    if (piece.length === 0) return;
    if (piece.kind === "emptyBlock") return yield* this.#addEmptyBlock(piece);
    if (this.#head || (piece.offset === 0 && !this.#isEmptied && !this.#fitsData(piece))) {
      return yield* this.#addToHead(piece);
    }
    if (piece.kind === "block") return yield* this.#addBlocks(piece.offset, [piece.block]);
    if (this.#fitsData(piece)) return yield* this.#addData(piece);
    // Zeros may be many, so only their ragged ends are written out.
    const start = (UNIT - (piece.offset % UNIT)) % UNIT;
    const end = piece.length - ((piece.offset + piece.length) % UNIT);
    const splits = piece.kind === "zeros" && this.#sqpack?.kind === "dat" && start < end;
    if (splits) {
      for (const part of [cut(piece, 0, start), cut(piece, start, end), cut(piece, end, piece.length)]) {
        yield* this.add(part);
      }
    }
    for (let at = 0; !splits && at < piece.length; at += MAX_CHUNK_BYTES) {
      const part = cut(piece, at, Math.min(piece.length, at + MAX_CHUNK_BYTES));
      yield* this.#addBlocks(part.offset, deflated("content" in part ? part.content : new Uint8Array(part.length)));
    }
  }

  *finish(): Generator<Chunk> {
    if (this.#head) throw this.#noWayToStart();
    yield* this.flush();
  }

  #fitsData({ kind, offset, length }: Piece): boolean {
    return kind !== "block" && this.#sqpack?.kind === "dat" && offset % UNIT === 0 && length % UNIT === 0;
  }

  *#addEmptyBlock({ offset, length, head }: Piece & { kind: "emptyBlock" }): Generator<Chunk> {
    if (this.#sqpack?.kind === "dat" && !this.#head && head.length === 0) {
      yield* this.flush();
      return yield { type: "deleteData", id: this.#sqpack.id, offset, length };
    }
    yield* this.add({ kind: "bytes", offset, length: head.length, content: head });
    yield* this.add({ kind: "zeros", offset: offset + head.length, length: length - head.length });
  }

  /** Writes the start of a file with a SqPack command, because an AddFile at offset 0 would empty the file. */
  *#addToHead(given: Piece): Generator<Chunk> {
    const piece = given.kind === "block" ? unpacked(given) : given;
    const parts = this.#head ?? [];
    const filled = sumOf(parts, ({ length }) => length);
    if (!this.#sqpack || piece.offset !== filled) throw this.#noWayToStart();
    const headBytes = headBytesOf(this.#sqpack);
    const taken = cut(piece, 0, Math.min(piece.length, headBytes - filled));
    this.#head = [...parts, "content" in taken ? taken.content.slice() : new Uint8Array(taken.length)];
    if (filled + taken.length < headBytes) return;
    const data = concat(this.#head);
    this.#head = undefined;
    yield headChunk(this.#sqpack, data);
    yield* this.add(cut(piece, taken.length, piece.length));
  }

  *#addBlocks(offset: number, blocks: readonly Block[]): Generator<Chunk> {
    let at = offset;
    for (const block of blocks) {
      let chunk = this.#pending;
      if (chunk?.type !== "addFile" || this.#end !== at || chunk.blocks.length === MAX_CHUNK_BLOCKS) {
        yield* this.flush();
        chunk = { type: "addFile", path: this.#path, offset: at, blocks: [] };
      }
      chunk.blocks.push(block);
      at += block.size;
      this.#pending = chunk;
      this.#end = at;
    }
  }

  *#addData(piece: Piece): Generator<Chunk> {
    for (let at = 0; at < piece.length; at += MAX_ZERO_BYTES) {
      const part = cut(piece, at, Math.min(piece.length, at + MAX_ZERO_BYTES));
      let chunk = this.#pending;
      const goesOn = chunk?.type === "data" && this.#end === part.offset && chunk.zeroLength === 0;
      if (chunk?.type !== "data" || !goesOn || ("content" in part && this.#end - chunk.offset >= MAX_CHUNK_BYTES)) {
        yield* this.flush();
        chunk = { type: "data", offset: part.offset, parts: [], zeroLength: 0 };
      }
      if ("content" in part) chunk.parts.push(part.content);
      else chunk.zeroLength = part.length;
      this.#pending = chunk;
      this.#end = part.offset + part.length;
    }
  }

  /** Ends the chunk that has begun, so that none of the pieces so far is needed any more. */
  *flush(): Generator<Chunk> {
    const chunk = this.#pending;
    this.#pending = undefined;
    if (chunk?.type === "addFile") yield chunk;
    if (chunk?.type !== "data" || !this.#sqpack) return;
    yield {
      type: "addData",
      id: this.#sqpack.id,
      offset: chunk.offset,
      data: chunk.parts.length === 1 ? chunk.parts[0] : concat(chunk.parts),
      zeroLength: chunk.zeroLength,
    };
  }

  #noWayToStart(): Error {
    return invalidField(this.#path, "the plan changes its first bytes in a way that no patch can.");
  }
}
