import { checkArguments } from "@zipatch/common";
import { checkRead, type PatchSource, patchAt } from "./patch-source.ts";

/** Patches that are in memory, in the order of the plan's. */
export class MemoryPatchSource implements PatchSource {
  readonly #patches: readonly Uint8Array[];

  constructor(patches: readonly Uint8Array[]) {
    checkArguments({ patches });
    this.#patches = patches;
  }

  async read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    const bytes = patchAt(this.#patches, patch);
    checkArguments({ bytes });
    checkRead({ name: `Patch ${patch}`, length: bytes.length }, offset, into.length, signal);
    into.set(bytes.subarray(offset, offset + into.length));
  }
}
