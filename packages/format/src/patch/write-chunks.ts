import {
  checkArguments,
  concat,
  copyBytes,
  invalidField,
  LIMITS,
  requireInteger,
  sumOf,
  utf8,
  viewOf,
} from "@zipatch/common";
import type { Codec } from "../codec/codec.ts";
import { portableCodec } from "../codec/portable-codec.ts";
import { SQPACK_HEADER_BYTES, type SqpackId, UNIT } from "../game/sqpack.ts";
import { partsOfBlock } from "./block-writer.ts";
import { encodeBuildDigests } from "./build-digests.ts";
import { APPLY_OPTIONS, type Chunk, FILE_KINDS, HEADER_KINDS, PATCH_MAGIC } from "./chunks.ts";

type Fields = Uint8Array[];

const pad = (length: number): Uint8Array => new Uint8Array(length);

function unsigned(width: number, value: number): Uint8Array {
  requireInteger(`${width}-byte field`, value, 0, 0xffffffff >>> (32 - 8 * width));
  const bytes = pad(width);
  for (let index = 0; index < width; index++) bytes[index] = value >>> (8 * (width - 1 - index));
  return bytes;
}

const u8 = (value: number): Uint8Array => unsigned(1, value);
const u16 = (value: number): Uint8Array => unsigned(2, value);
const u32 = (value: number): Uint8Array => unsigned(4, value);

function u64(value: bigint, littleEndian = false): Uint8Array {
  const bytes = pad(8);
  viewOf(bytes).setBigUint64(0, value, littleEndian);
  return bytes;
}

const letters = (text: string, width: number): Uint8Array => pad(width).map((_, index) => text.charCodeAt(index));

function units(bytes: number): Uint8Array {
  if (bytes % UNIT !== 0) throw invalidField("SqPack offset or length", `${bytes} is not a multiple of ${UNIT}.`);
  return u32(bytes / UNIT);
}

const id = ({ main, sub, file }: SqpackId): Uint8Array => concat([u16(main), u16(sub), u32(file)]);

const keyOf = (table: Record<string, string>, value: string): string =>
  Object.keys(table).find((key) => table[key] === value) ?? "";

const SQPK_TAG = utf8("SQPK");

function sqpk(command: string, fields: Fields): Fields {
  return [SQPK_TAG, u32(5 + sumOf(fields, (field) => field.length)), u8(command.charCodeAt(0)), ...fields];
}

function folderChunk(tag: string, path: string): Fields {
  const name = utf8(`${path}\0`);
  return [utf8(tag), u32(name.length), name];
}

function fileCommand(operation: string, chunk: Partial<Omit<Extract<Chunk, { type: "addFile" }>, "type">>): Fields {
  const { path = "", offset = 0, blocks = [], expansion = 0 } = chunk;
  requireInteger(`offset in ${path}`, offset, 0, LIMITS.targetBytes);
  const size = chunk.size ?? BigInt(sumOf(blocks, (block) => block.size));
  const name = utf8(`${path}\0`);
  const fields = [
    utf8(operation),
    pad(2),
    u64(BigInt(offset)),
    u64(size),
    u32(name.length),
    u16(expansion),
    pad(2),
    name,
  ];
  for (const block of blocks) fields.push(...partsOfBlock(block));
  return sqpk("F", fields);
}

function tagAndBody(chunk: Chunk): Fields {
  switch (chunk.type) {
    case "fileHeader": {
      const head = [pad(2), u8(chunk.version), pad(1), letters(chunk.patchType, 4), u32(chunk.fileCount)];
      return [
        utf8("FHDR"),
        ...head,
        ...(chunk.version === 3 ? [pad(20), u32(chunk.repositoryId), pad(208)] : [pad(8)]),
      ];
    }
    case "applyOption":
      return [utf8("APLY"), u32(Number(keyOf(APPLY_OPTIONS, chunk.option))), u32(4), u32(+chunk.value)];
    case "applyFreeSpace":
      return [utf8("APFS"), u64(chunk.values[0]), u64(chunk.values[1])];
    case "addDirectory":
      return folderChunk("ADIR", chunk.path);
    case "deleteDirectory":
      return folderChunk("DELD", chunk.path);
    case "addData": {
      const extent = [chunk.offset, chunk.data.length, chunk.zeroLength].map(units);
      return sqpk("A", [pad(3), id(chunk.id), ...extent, chunk.data]);
    }
    case "deleteData":
    case "expandData": {
      const command = chunk.type === "deleteData" ? "D" : "E";
      return sqpk(command, [pad(3), id(chunk.id), units(chunk.offset), units(chunk.length), pad(4)]);
    }
    case "header": {
      requireInteger("length of a header", chunk.data.length, SQPACK_HEADER_BYTES, SQPACK_HEADER_BYTES);
      const kinds = keyOf(FILE_KINDS, chunk.fileKind) + keyOf(HEADER_KINDS, chunk.headerKind);
      return sqpk("H", [letters(kinds, 2), pad(1), id(chunk.id), chunk.data]);
    }
    case "index": {
      const entry = [u64(chunk.hash), u32(chunk.offset), u32(chunk.count)];
      return sqpk("I", [letters(chunk.operation, 1), u8(+chunk.synonym), pad(1), id(chunk.id), ...entry]);
    }
    case "patchInfo":
      return sqpk("X", [u8(chunk.status), u8(chunk.version), pad(1), u64(chunk.installSize)]);
    case "targetInfo": {
      const target = [chunk.platform, chunk.region & 0xffff, +chunk.debug, chunk.version].map(u16);
      return sqpk("T", [pad(3), ...target, u64(chunk.sizes[0], true), u64(chunk.sizes[1], true), pad(96)]);
    }
    case "addFile":
      return fileCommand("A", chunk);
    case "deleteFile":
      return fileCommand("D", chunk);
    case "makeDirTree":
      return fileCommand("M", chunk);
    case "removeAll":
      return fileCommand("R", chunk);
    case "end":
      return [utf8("EOF_"), chunk.builds ? encodeBuildDigests(chunk.builds) : pad(32)];
  }
}

/** `allocate` gives the memory for the result. */
export function encodeChunk(chunk: Chunk, crc32: Codec["crc32"], allocate = pad): Uint8Array {
  const fields = tagAndBody(chunk);
  const length = sumOf(fields, (field) => field.length) - 4;
  requireInteger("chunk length", length, 0, LIMITS.chunkBytes);
  const frame = allocate(length + 12);
  let at = 4;
  for (const field of fields) {
    copyBytes(field, frame, at);
    at += field.length;
  }
  viewOf(frame).setUint32(0, frame.length - 12);
  viewOf(frame).setUint32(frame.length - 4, crc32(frame.subarray(4, -4)));
  return frame;
}

/** Yields a patch piece by piece: the magic, each chunk, and `EOF_` unless the chunks have one. */
export function* writePatch(chunks: Iterable<Chunk>): Generator<Uint8Array> {
  checkArguments({ chunks });
  yield PATCH_MAGIC.slice();
  for (const chunk of chunks) {
    if (chunk.type === "end") break;
    yield encodeChunk(chunk, portableCodec.crc32);
  }
  yield encodeChunk({ type: "end" }, portableCodec.crc32);
}

/** A whole patch in memory. */
export function encodePatch(chunks: Iterable<Chunk>): Uint8Array {
  return concat([...writePatch(chunks)]);
}
