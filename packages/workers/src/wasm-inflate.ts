import { copyBytes } from "@zipatch/common";
import type { Codec } from "@zipatch/format/internal";
import { readInflaterModule } from "./inflater-module.ts";

/** What assembly/inflate.ts exports. */
interface Exports {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  firstFreeByte(): number;
  inflateAll(streams: number, count: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

type Streams = Parameters<NonNullable<Codec["inflateAll"]>>[0];

export interface WasmInflater {
  inflateAll(streams: Streams): boolean;
  /** Memory of the inflater's own, for one user at a time. Outputs that lie in it need no copying. */
  scratch: Uint8Array;
}

const PAGE_BYTES = 2 ** 16;
/** A stream is described to the decoder by four addresses: the start and end of its input, and those of its output. */
const STREAM_BYTES = 16;
const MAX_STREAMS = 512;
/** Inputs, and outputs elsewhere, are copied through this much memory. Decoding them is faster while a core's cache has them. */
const STAGING_BYTES = 3 * 2 ** 18;
/** Room for the output of a usual batch. Pages that are never touched cost nothing. */
const SCRATCH_BYTES = 3 * 2 ** 20;

let compiled: object | undefined;

/** Gives `undefined` where WebAssembly is turned off. */
export function loadWasmInflater(): WasmInflater | undefined {
  try {
    compiled ??= new WebAssembly.Module(readInflaterModule());
    return new StagingInflater(new WebAssembly.Instance(compiled).exports);
  } catch {
    return undefined;
  }
}

/** The decoder's memory holds a table of streams, the staging area and the scratch. It never grows, as that ends all views. */
class StagingInflater implements WasmInflater {
  readonly scratch: Uint8Array;
  readonly #exports: Exports;
  readonly #memory: Uint8Array;
  readonly #table: Uint32Array;
  readonly #stagingStart: number;

  constructor(exports: Exports) {
    const tableStart = Math.ceil(exports.firstFreeByte() / STREAM_BYTES) * STREAM_BYTES;
    this.#exports = exports;
    this.#stagingStart = tableStart + MAX_STREAMS * STREAM_BYTES;
    const scratchStart = this.#stagingStart + STAGING_BYTES;
    // The pages that it has already are then spare, for the decoder looks a little past its input.
    exports.memory.grow(Math.ceil((scratchStart + SCRATCH_BYTES) / PAGE_BYTES));
    this.#memory = new Uint8Array(exports.memory.buffer);
    this.#table = new Uint32Array(exports.memory.buffer, tableStart, (MAX_STREAMS * STREAM_BYTES) / 4);
    this.scratch = this.#memory.subarray(scratchStart, scratchStart + SCRATCH_BYTES);
  }

  inflateAll(streams: Streams): boolean {
    try {
      for (let first = 0; first < streams.length; ) {
        const count = this.#inflateSome(streams, first);
        if (count === 0) return false;
        first += count;
      }
      return true;
    } catch {
      // A broken stream may lead the decoder out of its memory.
      return false;
    }
  }

  /** Inflates as many streams from number `first` on as there is room for. Returns how many, or 0 if that fails. */
  #inflateSome(streams: Streams, first: number): number {
    const [memory, table] = [this.#memory, this.#table];
    const staged: { output: Uint8Array; at: number }[] = [];
    let free = this.#stagingStart;
    let count = 0;
    for (; count < MAX_STREAMS && first + count < streams.length; count++) {
      const { input, output } = streams[first + count];
      const isInPlace = output.buffer === memory.buffer;
      const inputAt = free;
      const outputAt = isInPlace ? output.byteOffset : inputAt + input.length;
      free += input.length + (isInPlace ? 0 : output.length);
      if (free > this.scratch.byteOffset) break;
      copyBytes(input, memory, inputAt);
      if (!isInPlace) staged.push({ output, at: outputAt });
      table[4 * count] = inputAt;
      table[4 * count + 1] = inputAt + input.length;
      table[4 * count + 2] = outputAt;
      table[4 * count + 3] = outputAt + output.length;
    }
    if (!this.#exports.inflateAll(table.byteOffset, count)) return 0;
    for (const { output, at } of staged) copyBytes(memory.subarray(at, at + output.length), output);
    return count;
  }
}
