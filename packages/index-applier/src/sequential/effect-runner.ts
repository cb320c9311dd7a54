import { pathKey, type Run } from "@zipatch/common";
import { type Effect, emptyBlockHead, UNIT, type WriteEffect } from "@zipatch/format/internal";
import type { InstallFile } from "../install/install.ts";
import type { Workspace } from "../install/workspace.ts";
import { inflateBlocks } from "./chunk-decoder.ts";
import type { WrittenFiles } from "./written-files.ts";

type BlocksEffect = Extract<WriteEffect, { kind: "blocks" }>;

export interface ChunkRules {
  /** The content of the chunk's blocks, if it was small enough to keep. */
  content: Uint8Array | undefined;
  ignoreMissing: boolean;
  /** Of an AddFile that is resumed, the blocks that are written already. Its file is then not emptied again. */
  blocksDone?: number;
  /** With this, blocks are written one by one, and it is called after each. */
  afterBlock?: (effect: BlocksEffect, blocksDone: number, bytesWritten: number) => Promise<void>;
}

const ZEROS = new Uint8Array(2 ** 18);

/** Carries out the effects of one chunk after another. */
export class EffectRunner {
  bytesWritten = 0;
  /** The keys of the files that were written. */
  readonly written = new Set<string>();
  /** The file that was written last, while it exists, and the size that this gave it at least. */
  lastWritten: { path: string; size: number } | undefined;
  readonly #workspace: Workspace;
  readonly #footprints: WrittenFiles | undefined;

  constructor(workspace: Workspace, footprints?: WrittenFiles) {
    this.#footprints = footprints;
    this.#workspace = workspace;
  }

  async run(effects: Effect[], rules: ChunkRules): Promise<void> {
    this.#workspace.run.throwIfStopped();
    for (const effect of effects) {
      if (effect.kind === "truncate") {
        this.#footprints?.noteWrite(effect.path, { offset: 0, length: Number.POSITIVE_INFINITY });
        if (!rules.blocksDone) await this.#empty(effect.path);
      } else if ("offset" in effect) {
        await this.#workspace.files.use([effect.path], [effect], ([file]) => this.#write(effect, file, rules));
        this.#footprints?.noteWrite(effect.path, effect, effect.kind === "data" ? effect.data : rules.content);
        if (effect.path !== this.lastWritten?.path || this.bytesWritten === 0) this.written.add(pathKey(effect.path));
        this.bytesWritten += effect.length;
        this.lastWritten = { path: effect.path, size: effect.length === 0 ? 0 : effect.offset + effect.length };
        await this.#workspace.noteWritten(effect.length);
      } else {
        const deletedBefore = this.#workspace.filesDeleted;
        await this.#workspace.perform(effect, rules);
        const hasSwept = effect.kind === "removeAll" && this.#workspace.filesDeleted > deletedBefore;
        if (effect.kind === "deleteFile") this.#footprints?.forget(effect.path);
        if (hasSwept) await this.#footprints?.forgetDeleted();
        if (this.lastWritten && !(await this.#workspace.tree.find(this.lastWritten.path))) this.lastWritten = undefined;
      }
    }
  }

  async #empty(path: string): Promise<void> {
    const { files } = this.#workspace;
    const length = await files.use([path], [], ([file]) => file.size());
    if (length > 0) await files.use([path], [{ path, offset: 0, length }], ([file]) => file.resize(0));
  }

  async #write(effect: WriteEffect, file: InstallFile, rules: ChunkRules): Promise<void> {
    if (effect.kind === "blocks") return this.#writeBlocks(effect, file, rules);
    if (effect.kind === "data") return file.write(effect.offset, effect.data);
    await writeZeros(file, effect.offset, effect.length, this.#workspace.run);
    if (effect.kind === "emptyBlock") await file.write(effect.offset, emptyBlockHead(effect.length / UNIT));
  }

  async #writeBlocks(effect: BlocksEffect, file: InstallFile, rules: ChunkRules): Promise<void> {
    const { content, blocksDone = 0, afterBlock } = rules;
    if (content && !afterBlock && blocksDone === 0) return file.write(effect.offset, content);
    let at = 0;
    for (const [index, block] of effect.blocks.entries()) {
      const start = at;
      at += block.size;
      if (index < blocksDone) continue;
      await this.#workspace.run.yieldIfDue();
      await file.write(
        effect.offset + start,
        content?.subarray(start, at) ?? inflateBlocks([block], block.size).slice(),
      );
      await afterBlock?.(effect, index + 1, at);
    }
  }
}

async function writeZeros(file: InstallFile, offset: number, length: number, run: Run): Promise<void> {
  if (length <= ZEROS.length) return file.write(offset, ZEROS.subarray(0, length));
  // What lies past the file's end needs no writing.
  const size = await file.size();
  const end = offset + length;
  if (end > size) await file.resize(end);
  for (let at = offset; at < Math.min(size, end); at += ZEROS.length) {
    await run.yieldIfDue();
    await file.write(at, ZEROS.subarray(0, end - at));
  }
}
