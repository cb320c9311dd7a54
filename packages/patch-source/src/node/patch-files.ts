import { open, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { invalidField, type Run, withIo } from "@zipatch/common";
import { comparePatchNames, inChainOrder, refuseMixedFolder } from "@zipatch/format/internal";

const PIECE_BYTES = 2 * 2 ** 20;

/** Streams a file or a pipe, reading the next piece while the last is used. A piece is valid until the next. */
export async function* streamFile(path: string, run: Run, start = 0): AsyncGenerator<Uint8Array> {
  const file = await withIo("open", path, () => open(path, "r"));
  let ahead: Promise<Uint8Array> | undefined;
  try {
    const size = (await withIo("read", path, () => file.stat())).size || PIECE_BYTES;
    const buffers = [0, 1].map(() => new Uint8Array(Math.min(size, PIECE_BYTES)));
    // A pipe cannot be given a position, so only a file that is read from its middle has one.
    let position = start > 0 ? start : null;
    const readInto = (buffer: Uint8Array): Promise<Uint8Array> => {
      const piece = withIo("read", path, async () => {
        const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
        position &&= position + bytesRead;
        return buffer.subarray(0, bytesRead);
      });
      piece.catch(() => {});
      return piece;
    };
    ahead = readInto(buffers[0]);
    for (let turn = 1, piece = await ahead; piece.length > 0; turn ^= 1, piece = await ahead) {
      run.throwIfStopped();
      ahead = readInto(buffers[turn]);
      yield piece;
    }
  } finally {
    await ahead?.catch(() => {});
    await file.close();
  }
}

/** The `.patch` files in a folder, in chain order if they have retail names, and otherwise by version. */
export async function patchesInFolder(folder: string): Promise<string[]> {
  const names = (await withIo("list", folder, () => readdir(folder))).filter(
    // macOS leaves a "._" twin beside each file on a foreign disk.
    (name) => /\.patch$/i.test(name) && !name.startsWith("._"),
  );
  if (names.length === 0) throw invalidField(folder, "the folder has no .patch files.");
  names.sort(comparePatchNames);
  const patches = names.map((name) => ({ name }));
  refuseMixedFolder(folder, patches);
  return inChainOrder(patches).map(({ name }) => join(folder, name));
}

export async function isFolder(path: string): Promise<boolean> {
  return (await withIo("open", path, () => stat(path))).isDirectory();
}
