import { constants } from "node:fs";
import { copyFile, mkdir, open, readdir, readFile, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import {
  hasCode,
  invalidField,
  ioError,
  LIMITS,
  type RunOptions,
  systemCode,
  throwIfCancelled,
  withIo,
} from "@zipatch/common";
import { type Channel, decodeTrustedChannel } from "@zipatch/format/internal";
import { channelNameOf, decodeFrom, streamFile } from "@zipatch/patch-source/internal";
import { readFully, syncFolder, writeFileAtomically } from "@zipatch/workers";

async function haveSameBytes(path: string, other: string, signal: AbortSignal | undefined): Promise<boolean> {
  const file = await withIo("open", other, () => open(other, "r"));
  try {
    let position = 0;
    for await (const piece of streamFile(path)) {
      throwIfCancelled(signal);
      const otherPiece = new Uint8Array(piece.length);
      position += readFully(file.fd, position, otherPiece);
      if (Buffer.compare(piece, otherPiece) !== 0) return false;
    }
    return true;
  } finally {
    await file.close();
  }
}

export const changedPatch = (name: string, how: string): Error =>
  invalidField(name, `it is published ${how}, and a published file never changes. Give the patch a new name.`);

/** The folder that is uploaded. Files are only ever added to it, each whole or not at all. */
export class SiteFolder {
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
  }

  pathOf(path: string): string {
    return join(this.#root, path);
  }

  /** The channels that one of the keys vouches for. Throws if `own` is there and is not one of them. */
  async readChannels(own: string, keys: readonly string[]): Promise<Channel[]> {
    const names = await readdir(this.#root).catch((error) => {
      if (systemCode(error) !== "ENOENT") throw ioError("list", this.#root, error);
      return [];
    });
    const channels: Channel[] = [];
    for (const file of names.filter((name) => /\.json$/i.test(name)).sort()) {
      const path = this.pathOf(file);
      const isOwn = channelNameOf(path).toLowerCase() === own.toLowerCase();
      if (!isOwn && ((await this.#sizeOf(file)) ?? Number.POSITIVE_INFINITY) > LIMITS.channelBytes) continue;
      const bytes = await withIo("read", path, () => readFile(path));
      try {
        channels.push(await decodeFrom(path, () => decodeTrustedChannel(bytes, keys, channelNameOf(path))));
      } catch (error) {
        if (isOwn && hasCode(error, "BadSignature")) {
          error.message += " If its key is an earlier one of yours, give that with --trust.";
        }
        if (isOwn || !hasCode(error, "BadSignature")) throw error;
      }
    }
    return channels;
  }

  /** Throws if the site has another file at the place that the patch goes to. */
  async refuseOtherPatch(address: string, from: string, length: number, { signal }: RunOptions): Promise<void> {
    const size = await this.#sizeOf(address);
    if (size === undefined) return;
    if (size !== length) throw changedPatch(address, `with ${size} bytes, not ${length}`);
    if (!(await haveSameBytes(from, this.pathOf(address), signal))) throw changedPatch(address, "with other bytes");
  }

  /** A clone where the disk allows. A link would change with the file that it is made from. */
  async addPatch(address: string, from: string, length: number): Promise<void> {
    if ((await this.#sizeOf(address)) !== undefined) return;
    const path = await this.#prepare(address);
    const temporary = `${path}.tmp`;
    await withIo("write", path, async () => {
      await rm(temporary, { force: true });
      await copyFile(from, temporary, constants.COPYFILE_FICLONE);
      // The copy of a read-only file is read-only, and Windows syncs only what is open for writing.
      const file = await open(temporary, "r+").catch(() => open(temporary, "r"));
      const size = await file
        .sync()
        .then(async () => (await file.stat()).size)
        .finally(() => file.close());
      if (size !== length) throw invalidField(from, "it changed while it was published.");
      await rename(temporary, path);
      await syncFolder(dirname(path));
    }).finally(() => rm(temporary, { force: true }));
  }

  /** For a file that is named by its content, and so is right if it is there. */
  async addFile(address: string, bytes: Uint8Array): Promise<void> {
    if ((await this.#sizeOf(address)) !== bytes.length) await this.replace(address, bytes);
  }

  async replace(address: string, bytes: Uint8Array): Promise<void> {
    const path = await this.#prepare(address);
    await writeFileAtomically(path, [bytes], { temporary: `${path}.tmp` });
  }

  async #prepare(address: string): Promise<string> {
    const path = this.pathOf(address);
    await withIo("create", dirname(path), () => mkdir(dirname(path), { recursive: true }));
    return path;
  }

  async #sizeOf(address: string): Promise<number | undefined> {
    const stats = await stat(this.pathOf(address)).catch(() => undefined);
    return stats?.isFile() ? stats.size : undefined;
  }
}
