import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { crc32, deflateRawSync } from "node:zlib";
import { smallerBlock } from "@zipatch/format/internal";
import { type Block, type Chunk, type SqpackId, writePatch } from "zipatch-toolkit/format";
import { Dice } from "../examples/made-up-data.ts";

const KIB = 2 ** 10;
const HEADER: Chunk = { type: "fileHeader", version: 3, patchType: "DIFF", fileCount: 0, repositoryId: 0x6b936f08 };
const BLOCK_BYTES = 16_000;
const CHUNK_BYTES = 100 * BLOCK_BYTES;
const FILES = 6;

const idOf = (file: number): SqpackId => ({ main: 2, sub: 0x100 + file, file: 0 });
const pathOf = (file: number): string => `sqpack/ex1/02010${file}.win32.dat0`;

export async function writeChain(folder: string, patches: Iterable<Chunk>[]): Promise<void> {
  await mkdir(folder, { recursive: true });
  for (const [index, chunks] of patches.entries()) {
    const name = `${index === 0 ? "H" : "D"}2025.01.01.${String(index).padStart(4, "0")}.0000.patch`;
    await writeFile(join(folder, name), writePatch(withHeader(chunks)));
  }
}

function* withHeader(chunks: Iterable<Chunk>): Generator<Chunk> {
  yield HEADER;
  yield* chunks;
}

/** A history patch of about `megabytes`, and deltas, cut from `archive`, with the AddData sizes of retail patches. */
export function retailLike(megabytes: number, archive: Uint8Array): Iterable<Chunk>[] {
  const dice = new Dice();
  const fileBytes = CHUNK_BYTES * Math.ceil((megabytes * 1e6) / FILES / CHUNK_BYTES);
  const blocks = Array.from({ length: Math.floor(archive.length / BLOCK_BYTES) }, (_, index): Block => {
    const plain = archive.subarray(index * BLOCK_BYTES, (index + 1) * BLOCK_BYTES);
    return smallerBlock(plain, deflateRawSync(plain));
  });
  const someBlocks = (): Block[] => blocks.slice(dice.below(blocks.length - 100)).slice(0, 100);
  const someBytes = (length: number): Uint8Array =>
    archive.subarray(dice.below(archive.length - length)).subarray(0, length);
  function* history(): Generator<Chunk> {
    yield { type: "removeAll", expansion: 1 };
    for (let file = 0; file < FILES; file++) {
      for (let offset = 0; offset < fileBytes; offset += CHUNK_BYTES) {
        yield { type: "addFile", path: pathOf(file), offset, blocks: someBlocks() };
      }
    }
  }
  function* delta(): Generator<Chunk> {
    for (let file = 0; file < FILES; file++) {
      // Changes come in clusters. Most are a few kilobytes, and one in fifty is large.
      for (let offset = 0; offset < fileBytes - 600 * KIB; ) {
        const data = someBytes(128 * (1 + dice.below(dice.below(50) === 0 ? 4000 : 70)));
        const zeroLength = dice.below(100) < 57 ? 128 * dice.below(16) : 0;
        yield { type: "addData", id: idOf(file), offset, data, zeroLength };
        offset += data.length + zeroLength + (dice.below(20) === 0 ? 128 * dice.below(80_000) : 0);
      }
    }
  }
  return [history(), ...Array.from({ length: 5 }, delta)];
}

/** 2,000 stripes of 68 KiB over three files, the first 64 KiB of each overwritten by a second patch. */
export function stripes(): Iterable<Chunk>[] {
  const dice = new Dice();
  function* layer(length: number): Generator<Chunk> {
    for (let index = 0; index < 2000; index++) {
      yield {
        type: "addData",
        id: idOf(index % 3),
        offset: Math.floor(index / 3) * 68 * KIB,
        data: dice.bytes(length),
        zeroLength: 0,
      };
    }
  }
  return [layer(68 * KIB), layer(64 * KIB)];
}

/** A patch that writes `count` regions of one file in the given order. Its one chunk is repeated, as encoding millions is slow. */
export function* manyRegions(count: number, order: "descending" | "random"): Generator<Uint8Array> {
  const [magic, creation, chunk, end] = writePatch([
    { type: "addFile", path: pathOf(0), offset: 0, blocks: [] },
    { type: "addData", id: idOf(0), offset: 0, data: new Uint8Array(128), zeroLength: 0 },
  ]);
  const offsetAt = 24;
  const dataAt = 36;
  const perPiece = 10_000;
  yield magic;
  // `publish` refuses a chain that writes into a file which no patch creates.
  yield creation;
  for (let first = 0; first < count; first += perPiece) {
    const piece = Buffer.alloc(chunk.length * Math.min(perPiece, count - first), chunk);
    for (let at = 0, index = first; at < piece.length; at += chunk.length, index++) {
      // A step that shares no factor with `count` visits every place once.
      piece.writeUInt32BE(order === "descending" ? count - 1 - index : (index * 2_654_437) % count, at + offsetAt);
      piece.writeUInt32BE(index, at + dataAt);
      piece.writeUInt32BE(crc32(piece.subarray(at + 4, at + chunk.length - 4)), at + chunk.length - 4);
    }
    yield piece;
  }
  yield end;
}

export function* manyFiles(count: number): Generator<Chunk> {
  const dice = new Dice();
  for (let index = 0; index < count; index++) {
    const payload = dice.bytes(1 + dice.below(4000));
    yield {
      type: "addFile",
      path: `data/${index % 20}/${index}.bin`,
      offset: 0,
      blocks: [{ size: payload.length, deflated: false, payload }],
    };
  }
}

/** As many RemoveAll chunks as files that those keep. */
export function* manySweeps(count: number): Generator<Chunk> {
  for (let index = 0; index < count; index++) {
    yield { type: "addFile", path: `sqpack/ex1/${index}.var`, offset: 0, blocks: [] };
    yield { type: "removeAll", expansion: 1 };
  }
}
