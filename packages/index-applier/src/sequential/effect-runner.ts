import {
  type Block,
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
import type { Footprints } from "./footprints.ts";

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
  readonly #footprints: Footprints | undefined;
  readonly #buffers = [new Uint8Array(0), new Uint8Array(0)];

  constructor(workspace: Workspace, footprints?: Footprints) {
    this.#footprints = footprints;
    this.#workspace = workspace;
  }

  /**
   * Inflates a chunk's blocks, so that a bad one is found before its file is emptied. Gives their content,
   * unless it is too large to keep. That stays valid during the next call, so a write may still be using it.
   */
  decode(effects: Effect[]): Uint8Array | undefined {
    const effect = effects.at(-1);
    if (effect?.kind !== "blocks") return undefined;
    this.#buffers.reverse();
    if (effect.length <= MOST_DECODED_BYTES) return this.#inflate(effect.blocks, effect.length);
    for (const block of effect.blocks) this.#inflate([block], block.size);
    return undefined;
  }

  /** `content` is what `decode` gave for these effects. */
  async run(effects: Effect[], content: Uint8Array | undefined, rules: ChunkRules): Promise<void> {
    throwIfCancelled(rules.signal);
    for (const effect of effects) {
      if (effect.kind === "truncate") {
        this.#footprints?.noteWrite(effect.path, { offset: 0, length: Number.POSITIVE_INFINITY });
        if (!rules.blocksDone) await this.#workspace.files.use([effect.path], ([file]) => empty(file));
      } else if ("offset" in effect) {
        await this.#workspace.files.use([effect.path], ([file]) => this.#write(effect, content, file, rules));
        this.#footprints?.noteWrite(effect.path, effect, effect.kind === "data" ? effect.data : content);
        this.bytesWritten += effect.length;
        this.lastWritten = { path: effect.path, size: effect.length === 0 ? 0 : effect.offset + effect.length };
        await this.#workspace.noteWritten(effect.length);
      } else {
        await this.#workspace.perform(effect, rules);
        if (effect.kind === "deleteFile") this.#footprints?.forget(effect.path);
        if (effect.kind === "removeAll") await this.#footprints?.forgetDeleted();
        if (this.lastWritten && !(await this.#workspace.tree.find(this.lastWritten.path))) this.lastWritten = undefined;
      }
    }
  }

  #inflate(blocks: Block[], length: number): Uint8Array {
    if (this.#buffers[0].length < length) this.#buffers[0] = new Uint8Array(length);
    decodeBlocks(blocks, this.#buffers[0], nativeCodec);
    return this.#buffers[0].subarray(0, length);
  }

  async #write(
    effect: WriteEffect,
    content: Uint8Array | undefined,
    file: InstallFile,
    rules: ChunkRules,
  ): Promise<void> {
    if (effect.kind === "blocks") return this.#writeBlocks(effect, content, file, rules);
    if (effect.kind === "data") return file.write(effect.offset, effect.data);
    await writeZeros(file, effect.offset, effect.length, rules.signal);
    if (effect.kind === "emptyBlock") await file.write(effect.offset, emptyBlockHead(effect.length / UNIT));
  }

  async #writeBlocks(
    effect: BlocksEffect,
    content: Uint8Array | undefined,
    file: InstallFile,
    rules: ChunkRules,
  ): Promise<void> {
    const { signal, blocksDone = 0, afterBlock } = rules;
    if (content && !afterBlock && blocksDone === 0) return file.write(effect.offset, content);
    let at = 0;
    for (const [index, block] of effect.blocks.entries()) {
      const start = at;
      at += block.size;
      if (index < blocksDone) continue;
      await pace(index, signal);
      await file.write(effect.offset + start, content?.subarray(start, at) ?? this.#inflate([block], block.size));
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
