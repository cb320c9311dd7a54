import { invalidField, LIMITS, requireInteger, ZiPatchError } from "@zipatch/common";
import { SQPACK_HEADER_BYTES, UNIT } from "../game/sqpack.ts";
import { readBlocks } from "./block-reader.ts";
import { decodeBuildDigests } from "./build-digests.ts";
import { APPLY_OPTIONS, type Chunk, FILE_KINDS, HEADER_KINDS } from "./chunks.ts";
import { FieldReader } from "./field-reader.ts";

interface Parsed {
  chunk: Chunk;
  payloadOffset?: number;
}

function lookUp<Value>(context: string, table: Record<string, Value>, key: string | number): Value {
  if (key in table) return table[key];
  throw invalidField(context, `${JSON.stringify(key)} is none of ${Object.keys(table).join(", ")}.`);
}

/** With `fields`, only the start of the body is at hand, and payloads are left empty. */
type Depth = "whole" | "fields";

/** `offset` is where `body` lies in the patch. Payloads in the result are views of `body`. */
export function parseChunk(tag: string, body: Uint8Array, offset: number, depth: Depth = "whole"): Parsed {
  const fields = new FieldReader(body, offset, `${tag} fields`);
  switch (tag) {
    case "SQPK":
      return parseCommand(fields, depth);
    case "FHDR": {
      const version = fields.skip(2).u8();
      const patchType = fields.skip(1).letters(4);
      const fileCount = fields.u32();
      const repositoryId = version === 3 ? fields.skip(20).u32() : 0;
      return { chunk: { type: "fileHeader", version, patchType, fileCount, repositoryId } };
    }
    case "APLY": {
      const option = fields.u32();
      const value = fields.skip(4).u32() !== 0;
      return { chunk: { type: "applyOption", option: lookUp("APLY option", APPLY_OPTIONS, option), value } };
    }
    case "APFS":
      return { chunk: { type: "applyFreeSpace", values: [fields.i64(), fields.i64()] } };
    case "ADIR":
      return { chunk: { type: "addDirectory", path: fields.path(fields.u32()) } };
    case "DELD":
      return { chunk: { type: "deleteDirectory", path: fields.path(fields.u32()) } };
    case "EOF_": {
      const builds = decodeBuildDigests(body);
      return { chunk: { type: "end", ...(builds && { builds }) } };
    }
    default:
      throw unknownTag(tag);
  }
}

export function unknownTag(tag: string): ZiPatchError<"UnknownChunkTag"> {
  const message =
    tag === "ETRY"
      ? "An ETRY chunk marks a patch for Final Fantasy XIV 1.x. That is another format, and is not supported."
      : `The chunk tag ${JSON.stringify(tag)} is not part of the format.`;
  return new ZiPatchError("UnknownChunkTag", message, { tag });
}

function parseCommand(fields: FieldReader, depth: Depth): Parsed {
  const length = fields.remaining;
  const size = fields.u32();
  if (depth === "whole" && size !== length) {
    throw invalidField("SQPK size", `it is ${size}, but the chunk has ${length} bytes.`);
  }
  const command = fields.letters(1);
  const units = (): number => fields.u32() * UNIT;
  switch (command) {
    case "A": {
      const id = fields.skip(3).id();
      const offset = units();
      const dataLength = units();
      const zeroLength = units();
      const payloadOffset = fields.offset;
      const data = fields.bytes(depth === "whole" ? dataLength : 0);
      return { chunk: { type: "addData", id, offset, data, zeroLength }, payloadOffset };
    }
    case "D":
    case "E": {
      const block = { id: fields.skip(3).id(), offset: units(), length: units() };
      fields.skip(4);
      if (block.length === 0) throw invalidField("empty block", "its count is 0.");
      return { chunk: { type: command === "D" ? "deleteData" : "expandData", ...block } };
    }
    case "H": {
      const fileKind = lookUp("header's file kind", FILE_KINDS, fields.letters(1));
      const headerKind = lookUp("header kind", HEADER_KINDS, fields.letters(1));
      const id = fields.skip(1).id();
      const payloadOffset = fields.offset;
      const data = fields.bytes(SQPACK_HEADER_BYTES);
      return { chunk: { type: "header", fileKind, headerKind, id, data }, payloadOffset };
    }
    case "I": {
      const operation = fields.letters(1);
      const synonym = fields.u8() !== 0;
      const id = fields.skip(1).id();
      const hash = fields.u64();
      const offset = fields.u32();
      const count = fields.u32();
      return { chunk: { type: "index", operation, synonym, id, hash, offset, count } };
    }
    case "X": {
      const status = fields.u8();
      const version = fields.u8();
      const installSize = fields.skip(1).u64();
      return { chunk: { type: "patchInfo", status, version, installSize } };
    }
    case "T": {
      const platform = fields.skip(3).u16();
      const region = (fields.u16() << 16) >> 16;
      const debug = fields.u16() !== 0;
      const version = fields.u16();
      const sizes: [bigint, bigint] = [fields.u64(true), fields.u64(true)];
      return { chunk: { type: "targetInfo", platform, region, debug, version, sizes } };
    }
    case "F":
      return parseFileCommand(fields, depth);
    default: {
      const message = `The SQPK command ${JSON.stringify(command)} is not part of the format.`;
      throw new ZiPatchError("UnknownSqpkCommand", message, { command });
    }
  }
}

function parseFileCommand(fields: FieldReader, depth: Depth): Parsed {
  const operation = fields.letters(1);
  const offset = Number(fields.skip(2).i64());
  const size = fields.i64();
  const pathLength = fields.u32();
  const expansion = fields.u16();
  const path = fields.skip(2).path(pathLength);
  switch (operation) {
    case "A": {
      if (offset < 0) throw new ZiPatchError("NegativeFileOffset", `${path} is written at ${offset}.`, { offset });
      requireInteger(`offset in ${path}`, offset, 0, LIMITS.targetBytes);
      const payloadOffset = fields.offset;
      const blocks = depth === "whole" ? readBlocks(fields.bytes(fields.remaining)) : [];
      return { chunk: { type: "addFile", path, offset, blocks, size, expansion }, payloadOffset };
    }
    case "D":
      return { chunk: { type: "deleteFile", path } };
    case "M":
      return { chunk: { type: "makeDirTree", path } };
    case "R":
      return { chunk: { type: "removeAll", expansion } };
    default: {
      const message = `The file operation ${JSON.stringify(operation)} is not part of the format.`;
      throw new ZiPatchError("UnknownFileOperation", message, { operation });
    }
  }
}
