// The commands that `create` and `squash` both use to write a file's content.

import {
  type Chunk,
  type parseSqpackPath,
  RETAIL_BLOCK_BYTES,
  SQPACK_HEADER_BYTES,
  UNIT,
} from "@zipatch/format/internal";
import type { Tree } from "./create/list-tree.ts";

/** What one AddFile chunk holds at most, as in retail patches. */
export const MAX_CHUNK_BLOCKS = 100;
export const MAX_CHUNK_BYTES = MAX_CHUNK_BLOCKS * RETAIL_BLOCK_BYTES;

export type SqpackFile = NonNullable<ReturnType<typeof parseSqpackPath>>;

export const targetInfo = (platform: number): Chunk => ({
  type: "targetInfo",
  platform,
  region: -1,
  debug: false,
  version: 0,
  sizes: [0n, 0n],
});

/** AddFile at offset 0 empties a file. Only an archive's start can be written without that, this many bytes at a time. */
export const headBytesOf = ({ kind }: SqpackFile): number => (kind === "dat" ? UNIT : SQPACK_HEADER_BYTES);

export const headChunk = ({ id, kind }: SqpackFile, data: Uint8Array): Chunk =>
  kind === "dat"
    ? { type: "addData", id, offset: 0, data, zeroLength: 0 }
    : { type: "header", fileKind: kind, headerKind: "version", id, data };

export const headerChunks = (repositoryId: number): Chunk[] => [
  { type: "fileHeader", version: 3, patchType: "DIFF", fileCount: 0, repositoryId },
  targetInfo(0),
];

/** Deletes come before any write, so that a name can change its case, or change between file and folder. */
export function* chunksForNames(old: Tree, next: Tree): Generator<Chunk> {
  for (const path of old.files.keys()) if (!next.files.has(path)) yield { type: "deleteFile", path };
  for (const path of [...old.folders].reverse()) if (!next.folders.has(path)) yield { type: "deleteDirectory", path };
  for (const path of next.folders) if (!old.folders.has(path)) yield { type: "addDirectory", path };
}
