import type { SqpackId, SqpackKind } from "../game/sqpack.ts";
import type { BuildDigests } from "./build-digests.ts";

export const PATCH_MAGIC = Uint8Array.of(0x91, 0x5a, 0x49, 0x50, 0x41, 0x54, 0x43, 0x48, 0x0d, 0x0a, 0x1a, 0x0a);

/** A piece of a file in an AddFile chunk. */
export interface Block {
  /** Bytes once decoded. */
  size: number;
  /** Whether `payload` is a raw DEFLATE stream or the bytes themselves. */
  deflated: boolean;
  payload: Uint8Array;
}

/** A chunk or SQPK command. Offsets and lengths are bytes, and paths are spelled as in the patch. */
export type Chunk =
  | { type: "fileHeader"; version: number; patchType: string; fileCount: number; repositoryId: number }
  | { type: "applyOption"; option: "ignoreMissing" | "ignoreOldMismatch"; value: boolean }
  | { type: "applyFreeSpace"; values: [bigint, bigint] }
  | { type: "addDirectory"; path: string }
  | { type: "deleteDirectory"; path: string }
  | { type: "addData"; id: SqpackId; offset: number; data: Uint8Array; zeroLength: number }
  | { type: "deleteData"; id: SqpackId; offset: number; length: number }
  | { type: "expandData"; id: SqpackId; offset: number; length: number }
  | { type: "header"; fileKind: SqpackKind; headerKind: "version" | "index" | "data"; id: SqpackId; data: Uint8Array }
  | { type: "index"; operation: string; synonym: boolean; id: SqpackId; hash: bigint; offset: number; count: number }
  | { type: "patchInfo"; status: number; version: number; installSize: bigint }
  | { type: "targetInfo"; platform: number; region: number; debug: boolean; version: number; sizes: [bigint, bigint] }
  /** `size` is what the patch claims, which is not reliable. The writer's default is the sum of the blocks. */
  | { type: "addFile"; path: string; offset: number; blocks: Block[]; size?: bigint; expansion?: number }
  | { type: "deleteFile"; path: string }
  | { type: "makeDirTree"; path: string }
  | { type: "removeAll"; expansion: number }
  /** `builds` is what `createPatch` recorded. `writePatch` leaves it out, as its chunks may have been changed. */
  | { type: "end"; builds?: BuildDigests };

/** A chunk with its place in the patch. */
export interface ChunkRecord {
  index: number;
  tag: string;
  /** Where its length field starts. */
  offset: number;
  /** Where the next chunk starts. */
  end: number;
  /** Where its `data`, or the header of its first block, starts. */
  payloadOffset: number | undefined;
  chunk: Chunk;
}

export const APPLY_OPTIONS = { 1: "ignoreMissing", 2: "ignoreOldMismatch" } as const;
export const FILE_KINDS = { D: "dat", I: "index" } as const;
export const HEADER_KINDS = { V: "version", I: "index", D: "data" } as const;
