import { type FileHandle, open } from "node:fs/promises";
import { join } from "node:path";
import { checkArguments, sourceTooShort, withIo } from "@zipatch/common";
import type { FileRange, PatchInfo } from "@zipatch/format/internal";
import { checkRead, noTraffic, type PatchSource, patchAt, type SourceStats } from "../patch-source.ts";

/** Reads patches from files. A file is open only while it is being read, so there is nothing to close. */
export class FilePatchSource implements PatchSource {
  /** @internal */
  readonly isLocal = true;
  readonly #paths: string[];
  readonly #open = new Map<string, { handle: Promise<FileHandle>; readers: number }>();
  #bytesRead = 0;

  /** `location` is the folder that holds the patches, or a function that gives each patch's path. */
  constructor(location: string | ((patch: PatchInfo, index: number) => string), patches: readonly PatchInfo[]) {
    checkArguments(typeof location === "function" ? { patches } : { folder: location, patches });
    this.#paths = patches.map(typeof location === "string" ? ({ name }) => join(location, name) : location);
  }

  get stats(): SourceStats {
    return { ...noTraffic(), bytesFetched: this.#bytesRead };
  }

  /** @internal */
  fileRanges(patch: number, offset: number, length: number): FileRange[] | undefined {
    // A subclass that overrides `read` expects to see every read, so threads must not bypass it.
    const path = this.read === plainRead ? this.#paths[patch] : undefined;
    return path === undefined ? undefined : [{ path, offset, length, at: 0 }];
  }

  async read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    const path = patchAt(this.#paths, patch);
    checkRead({ name: path }, offset, into.length, signal);
    const file = this.#open.get(path) ?? { handle: open(path, "r"), readers: 0 };
    this.#open.set(path, file);
    file.readers++;
    await withIo("read", path, async () => {
      try {
        const handle = await file.handle;
        if (into.length === 0 && offset > (await handle.stat()).size) throw sourceTooShort(path, offset, 0);
        for (let done = 0; done < into.length; ) {
          const { bytesRead } = await handle.read(into, done, into.length - done, offset + done);
          if (bytesRead === 0) throw sourceTooShort(path, offset, into.length);
          done += bytesRead;
          this.#bytesRead += bytesRead;
        }
      } finally {
        if (--file.readers === 0) {
          this.#open.delete(path);
          await (await file.handle).close();
        }
      }
    });
  }
}

const plainRead = FilePatchSource.prototype.read;
