import {
  decodeBlocks,
  type Effect,
  emptyBlockHead,
  throwIfCancelled,
  UNIT,
  type WriteEffect,
} from "@zipatch/format/internal";
import { nativeCodec } from "@zipatch/workers";
import type { InstallFile } from "../install/install.ts";
import type { Workspace } from "../install/workspace.ts";
import { pace } from "../pace.ts";

type BlocksEffect = Extract<WriteEffect, { kind: "blocks" }>;

export interface ChunkRules {
  ignoreMissing: boolean;
  signal?: AbortSignal;
  /** Of an AddFile that is resumed, the blocks that are written already. Its file is then not emptied again. */
  blocksDone?: number;
  /** With this, blocks are written one by one, and it is called after each. */
  afterBlock?: (effect: BlocksEffect, blocksDone: number, bytesWritten: number) => Promise<void>;
}

/** Blocks that decode to more than this are checked first and decoded again as they are written. */
const MOST_DECODED_BYTES = 16 * 2 ** 20;
const ZEROS = new Uint8Array(2 ** 18);

/** Carries out the effects of one chunk after another. */
export class EffectRunner {
  bytesWritten = 0;
  /** The file that was written last, while it exists, and the size that this gave it at least. */
  lastWritten: { path: string; size: number } | undefined;
  readonly #workspace: Workspace;
  #decoded = new Uint8Array(0);

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  async run(effects: Effect[], rules: ChunkRules): Promise<void> {
    // A block that does not inflate must be found before its file is emptied.
    for (const effect of effects) if (effect.kind === "blocks") this.#decode(effect, rules.signal);
    for (const effect of effects) {
      if (effect.kind === "truncate") {
        if (!rules.blocksDone) await this.#workspace.files.use([effect.path], ([file]) => empty(file));
      } else if ("offset" in effect) {
        await this.#workspace.files.use([effect.path], ([file]) => this.#write(effect, file, rules));
        this.bytesWritten += effect.length;
        this.lastWritten = { path: effect.path, size: effect.length === 0 ? 0 : effect.offset + effect.length };
        await this.#workspace.noteWritten(effect.length);
      } else {
        await this.#workspace.perform(effect, rules);
        if (this.lastWritten && !(await this.#workspace.tree.find(this.lastWritten.path))) this.lastWritten = undefined;
      }
    }
  }

  #room(length: number): Uint8Array {
    if (this.#decoded.length < length) this.#decoded = new Uint8Array(length);
    return this.#decoded;
  }

  #decode({ blocks, length }: BlocksEffect, signal: AbortSignal | undefined): void {
    throwIfCancelled(signal);
    if (length <= MOST_DECODED_BYTES) decodeBlocks(blocks, this.#room(length), nativeCodec);
    else for (const block of blocks) decodeBlocks([block], this.#room(block.size), nativeCodec);
  }

  async #write(effect: WriteEffect, file: InstallFile, rules: ChunkRules): Promise<void> {
    if (effect.kind === "blocks") return this.#writeBlocks(effect, file, rules);
    if (effect.kind === "data") return file.write(effect.offset, effect.data);
    await writeZeros(file, effect.offset, effect.length, rules.signal);
    if (effect.kind === "emptyBlock") await file.write(effect.offset, emptyBlockHead(effect.length / UNIT));
  }

  async #writeBlocks(effect: BlocksEffect, file: InstallFile, rules: ChunkRules): Promise<void> {
    const { signal, blocksDone = 0, afterBlock } = rules;
    const isKept = effect.length <= MOST_DECODED_BYTES;
    throwIfCancelled(signal);
    if (isKept && !afterBlock && blocksDone === 0)
      return file.write(effect.offset, this.#decoded.subarray(0, effect.length));
    let at = 0;
    for (const [index, block] of effect.blocks.entries()) {
      const bytes = this.#decoded.subarray(isKept ? at : 0).subarray(0, block.size);
      at += block.size;
      if (index < blocksDone) continue;
      await pace(index, signal);
      if (!isKept) decodeBlocks([block], bytes, nativeCodec);
      await file.write(effect.offset + at - block.size, bytes);
      await afterBlock?.(effect, index + 1, at);
    }
  }
}

async function empty(file: InstallFile): Promise<void> {
  if ((await file.size()) > 0) await file.resize(0);
}

async function writeZeros(file: InstallFile, offset: number, length: number, signal?: AbortSignal): Promise<void> {
  if (length <= ZEROS.length) return file.write(offset, ZEROS.subarray(0, length));
  // What lies past the file's end needs no writing.
  const [size, end] = [await file.size(), offset + length];
  if (end > size) await file.resize(end);
  for (let at = offset, step = 0; at < Math.min(size, end); at += ZEROS.length) {
    await pace(step++, signal);
    await file.write(at, ZEROS.subarray(0, end - at));
  }
}
