import { parentOf, ZiPatchError } from "@zipatch/common";
import prettyBytes from "pretty-bytes";
import type { Install } from "../install/install.ts";

interface Volume {
  folder: string;
  available: number;
  growth: number;
  /** The most that it has grown by at any point. */
  needed: number;
}

/** Follows how a run, or several in turn, makes each disk grow. */
export class SpaceBudget {
  readonly #volumes = new Map<string, Volume>();

  /** `growth` is by how much each file changes its size, in the order in which they do. */
  async add(install: Install, growth: Iterable<readonly [path: string, bytes: number]>): Promise<this> {
    const volumeOfFolder = new Map<string, Volume>();
    for (const [path, bytes] of growth) {
      const folder = parentOf(path);
      const volume = volumeOfFolder.get(folder) ?? (await this.#volumeOf(install, folder));
      volumeOfFolder.set(folder, volume);
      volume.growth += bytes;
      volume.needed = Math.max(volume.needed, volume.growth);
    }
    return this;
  }

  /** Sets room aside from the start, before all that was added. */
  async reserve(install: Install, bytes: number): Promise<void> {
    const volume = await this.#volumeOf(install, "");
    volume.growth += bytes;
    volume.needed += bytes;
  }

  /** The error for the first disk that has too little room. */
  get shortage(): ZiPatchError | undefined {
    const full = [...this.#volumes.values()].find(({ needed, available }) => needed > available);
    if (!full) return undefined;
    const { folder, needed, available } = full;
    const figures = `needs ${prettyBytes(needed)} (${needed} bytes) more and has ${prettyBytes(available)} (${available} bytes) free`;
    const message = `The disk of ${folder || "the install"} ${figures}. Free some space and run again.`;
    return new ZiPatchError("InsufficientSpace", message, { path: folder, needed, available });
  }

  async #volumeOf(install: Install, folder: string): Promise<Volume> {
    const space = await install.freeSpace(folder);
    const volume = this.#volumes.get(space.volume) ?? { folder, available: space.bytes, growth: 0, needed: 0 };
    this.#volumes.set(space.volume, volume);
    return volume;
  }
}
