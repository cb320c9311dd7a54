import {
  addErrorContext,
  invalidField,
  LIMITS,
  requireInteger,
  safeFolderPath,
  safePath,
  sumOf,
} from "@zipatch/common";
import { type RepositoryClues, repositoryOfPath } from "../game/repositories.ts";
import { PLATFORMS, type Platform, SQPACK_HEADER_BYTES, sqpackPath } from "../game/sqpack.ts";
import type { ChunkRecord } from "./chunks.ts";
import type { Effect } from "./effects.ts";
import { placeOfChunk } from "./read-chunks.ts";

export interface PatchSettings {
  /** win32 unless told. A TargetInfo chunk overrides it. */
  platform?: Platform;
  /** Whether deleting what is absent is no error. Unless set here, the patch decides; off by default. */
  ignoreMissing?: boolean;
  /** Kept like `ignoreMissing`. No chunk of this format carries old data to compare. */
  ignoreOldMismatch?: boolean;
}

/** All that a patch's chunks so far have set. */
export interface InterpreterState extends RepositoryClues {
  platform: number;
  ignoreMissing: boolean;
  ignoreOldMismatch: boolean;
}

/** The one place that says what chunks mean. Each patch gets a new one. */
export class Interpreter {
  platform: number;
  readonly options: { ignoreMissing: boolean; ignoreOldMismatch: boolean };
  readonly #name: string;
  readonly #settings: PatchSettings;
  #repositoryId = 0;
  #writesTo: string | undefined;

  /** With a `state`, it goes on in the middle of a patch. */
  constructor(name: string, settings: PatchSettings = {}, state?: InterpreterState) {
    const { platform = "win32" } = settings;
    const { ignoreMissing = state?.ignoreMissing ?? false, ignoreOldMismatch = state?.ignoreOldMismatch ?? false } =
      settings;
    if (!PLATFORMS.includes(platform)) throw invalidField("platform", `it is none of ${PLATFORMS.join(", ")}.`);
    this.#name = name;
    this.#settings = settings;
    this.platform = state?.platform ?? PLATFORMS.indexOf(platform);
    this.#repositoryId = state?.repositoryId ?? 0;
    this.#writesTo = state?.writesTo;
    this.options = { ignoreMissing, ignoreOldMismatch };
  }

  get clues(): RepositoryClues {
    return { repositoryId: this.#repositoryId, writesTo: this.#writesTo };
  }

  get state(): InterpreterState {
    const { ignoreMissing, ignoreOldMismatch } = this.options;
    return {
      repositoryId: this.#repositoryId,
      writesTo: this.#writesTo,
      platform: this.platform,
      ignoreMissing,
      ignoreOldMismatch,
    };
  }

  interpret(record: ChunkRecord): Effect[] {
    try {
      const effects = this.#effectsOf(record);
      for (const effect of effects) {
        if (!("offset" in effect)) continue;
        requireInteger(`size of ${effect.path}`, effect.offset + effect.length, 0, LIMITS.targetBytes);
        this.#writesTo ??= repositoryOfPath(effect.path);
      }
      return effects;
    } catch (error) {
      throw addErrorContext(error, placeOfChunk(this.#name, record.index, record.offset));
    }
  }

  #effectsOf({ chunk, payloadOffset: sourceOffset = 0 }: ChunkRecord): Effect[] {
    switch (chunk.type) {
      case "addData": {
        const { offset, data, zeroLength } = chunk;
        const path = sqpackPath(chunk.id, "dat", this.platform);
        const write: Effect = { kind: "data", path, offset, length: data.length, data, sourceOffset };
        if (zeroLength === 0) return [write];
        return [write, { kind: "zeros", path, offset: offset + data.length, length: zeroLength }];
      }
      case "deleteData":
      case "expandData": {
        const path = sqpackPath(chunk.id, "dat", this.platform);
        return [{ kind: "emptyBlock", path, offset: chunk.offset, length: chunk.length }];
      }
      case "header": {
        const path = sqpackPath(chunk.id, chunk.fileKind, this.platform);
        const offset = chunk.headerKind === "version" ? 0 : SQPACK_HEADER_BYTES;
        return [{ kind: "data", path, offset, length: chunk.data.length, data: chunk.data, sourceOffset }];
      }
      case "addFile": {
        const { offset, blocks } = chunk;
        const path = safePath(chunk.path);
        const length = sumOf(blocks, (block) => block.size);
        const write: Effect = { kind: "blocks", path, offset, length, blocks, sourceOffset };
        return offset === 0 ? [{ kind: "truncate", path }, write] : [write];
      }
      case "deleteFile":
        return [{ kind: "deleteFile", path: safePath(chunk.path) }];
      case "removeAll":
        return [{ kind: "removeAll", expansion: chunk.expansion }];
      case "addDirectory":
        return folderEffects("ensureFolder", chunk.path);
      case "makeDirTree":
        return folderEffects("makeTree", chunk.path);
      case "deleteDirectory":
        return folderEffects("deleteFolder", chunk.path);
      case "fileHeader":
        this.#repositoryId = chunk.repositoryId;
        return [];
      case "targetInfo":
        this.platform = chunk.platform;
        return [];
      case "applyOption":
        this.options[chunk.option] = this.#settings[chunk.option] ?? chunk.value;
        return [];
      case "applyFreeSpace":
      case "index":
      case "patchInfo":
      case "end":
        return [];
    }
  }
}

/** Gives no effect for an empty path, because the install's own folder is neither made nor removed. */
function folderEffects(kind: "ensureFolder" | "makeTree" | "deleteFolder", spelled: string): Effect[] {
  const path = safeFolderPath(spelled);
  return path === "" ? [] : [{ kind, path }];
}
