import { type FileHandle, open } from "node:fs/promises";
import { promisify } from "node:util";
import { deflateRaw } from "node:zlib";
import { invalidField, withIo } from "@zipatch/common";
import { type Chunk, parseSqpackPath, smallerBlock, splitForBlocks } from "@zipatch/format/internal";
import { readFully } from "@zipatch/workers";
import { headBytesOf, headChunk, MAX_CHUNK_BYTES, targetInfo } from "../file-commands.ts";

/** One version of a file. */
interface FileOnDisk {
  location: string;
  size: number;
}

/** Files are compared in pages. A smaller unchanged stretch would not pay for the chunk that skips it. */
const PAGE_BYTES = 1000;

const deflate = promisify(deflateRaw);

export async function addFile(path: string, offset: number, content: Uint8Array): Promise<Chunk> {
  const blocks = await Promise.all(
    splitForBlocks(content).map(async (plain) => smallerBlock(plain, await deflate(plain))),
  );
  return { type: "addFile", path, offset, blocks };
}

/** The ranges of `content`, from `start` on, that differ from `before` or lie past its end. */
function* changedRanges(content: Uint8Array, before: Uint8Array, start: number): Generator<[number, number]> {
  const differs = (from: number, to: number): boolean =>
    Buffer.compare(content.subarray(from, to), before.subarray(from, Math.min(to, content.length))) !== 0;
  if (!differs(start, content.length)) return;
  for (let at = start; at < content.length; at += PAGE_BYTES) {
    const from = at;
    while (at < content.length && differs(at, at + PAGE_BYTES)) at += PAGE_BYTES;
    if (at > from) yield [from, Math.min(at, content.length)];
  }
}

async function readWindow(
  file: FileOnDisk,
  handle: FileHandle,
  offset: number,
  window: Uint8Array,
): Promise<Uint8Array> {
  const into = window.subarray(0, Math.max(0, file.size - offset));
  const read = await withIo("read", file.location, () => readFully(handle.fd, offset, into));
  if (read < into.length) throw invalidField(file.location, "it changed while it was read.");
  return into;
}

/** The chunks that turn `old`, or nothing, into `next`. Each is valid until the following one is asked for. */
export async function* chunksForFile(
  path: string,
  next: FileOnDisk,
  old: FileOnDisk | undefined,
  onContent: (content: Uint8Array) => Promise<void>,
): AsyncGenerator<Chunk> {
  const openFile = ({ location }: FileOnDisk): Promise<FileHandle> =>
    withIo("open", location, () => open(location, "r"));
  const newWindow = (): Uint8Array => new Uint8Array(Math.min(next.size, MAX_CHUNK_BYTES));
  const nextWindow = newWindow();
  const oldWindow = newWindow();
  const nextHandle = await openFile(next);
  let oldHandle: FileHandle | undefined;
  try {
    // No command shortens a file but by emptying it.
    let isWhole = !old || old.size > next.size;
    if (old && !isWhole) oldHandle = await openFile(old);
    for (let offset = 0; offset === 0 || offset < next.size; offset += MAX_CHUNK_BYTES) {
      const content = await readWindow(next, nextHandle, offset, nextWindow);
      const before = old && oldHandle && !isWhole ? await readWindow(old, oldHandle, offset, oldWindow) : content;
      // AddFile at 0 empties the file, so the first byte is left alone or written another way.
      let start = offset === 0 ? 1 : 0;
      if (offset === 0 && content[0] !== before[0]) {
        const sqpack = parseSqpackPath(path);
        isWhole = !sqpack || content.length < headBytesOf(sqpack);
        start = sqpack && !isWhole ? headBytesOf(sqpack) : 0;
        if (sqpack && !isWhole) yield* [targetInfo(sqpack.platform), headChunk(sqpack, content.subarray(0, start))];
      }
      const ranges = isWhole ? [[0, content.length]] : changedRanges(content, before, start);
      for (const [from, to] of ranges) yield await addFile(path, offset + from, content.subarray(from, to));
      await onContent(content);
    }
  } finally {
    await Promise.all([nextHandle.close(), oldHandle?.close()]);
  }
}
