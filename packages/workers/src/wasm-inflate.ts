import { copyBytes } from "@zipatch/common";
import type { Codec } from "@zipatch/format/internal";
import { readInflaterModule } from "./inflater-module.ts";

/** What assembly/inflate.ts exports. */
interface Inflater {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  firstFreeByte(): number;
  inflateAll(streams: number, count: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Inflater };
};

const PAGE_BYTES = 2 ** 16;
const STREAM_BYTES = 16;
const SPARE_BYTES = 16;

/** Gives `undefined` where WebAssembly is turned off. */
export function loadWasmInflater(): Codec["inflateAll"] {
  let inflater: Inflater;
  try {
    inflater = new WebAssembly.Instance(new WebAssembly.Module(readInflaterModule())).exports;
  } catch {
    return undefined;
  }
  const table = Math.ceil(inflater.firstFreeByte() / STREAM_BYTES) * STREAM_BYTES;
  return (streams) => {
    const data = table + STREAM_BYTES * streams.length;
    const end = streams.reduce((sum, { input, output }) => sum + input.length + output.length + SPARE_BYTES, data);
    try {
      // A page more, because the decoder looks a little past its input.
      const pages = Math.ceil((end - inflater.memory.buffer.byteLength) / PAGE_BYTES) + 1;
      if (pages > 0) inflater.memory.grow(pages);
      const bytes = new Uint8Array(inflater.memory.buffer);
      const bounds = new Uint32Array(bytes.buffer, table, 4 * streams.length);
      for (let index = 0, at = data; index < streams.length; index++) {
        const { input, output } = streams[index];
        copyBytes(input, bytes, at);
        bounds[4 * index] = at;
        bounds[4 * index + 1] = bounds[4 * index + 2] = at + input.length;
        bounds[4 * index + 3] = at + input.length + output.length;
        at = bounds[4 * index + 3] + SPARE_BYTES;
      }
      if (!inflater.inflateAll(table, streams.length)) return false;
      for (let index = 0; index < streams.length; index++) {
        copyBytes(bytes.subarray(bounds[4 * index + 2], bounds[4 * index + 3]), streams[index].output);
      }
      return true;
    } catch {
      // A broken stream may lead it out of its memory.
      return false;
    }
  };
}
