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
/** A stream is described to the decoder by four addresses. */
const STREAM_BYTES = 16;
const INPUT_START = 0;
const INPUT_END = 1;
const OUTPUT_START = 2;
const OUTPUT_END = 3;

let compiled: object | undefined;

/** Gives `undefined` where WebAssembly is turned off. */
export function loadWasmInflater(): Codec["inflateAll"] {
  let inflater: Inflater;
  try {
    compiled ??= new WebAssembly.Module(readInflaterModule());
    inflater = new WebAssembly.Instance(compiled).exports;
  } catch {
    return undefined;
  }
  const table = Math.ceil(inflater.firstFreeByte() / STREAM_BYTES) * STREAM_BYTES;
  return (streams) => {
    const data = table + STREAM_BYTES * streams.length;
    const end = streams.reduce((sum, { input, output }) => sum + input.length + output.length, data);
    try {
      // A page more, because the decoder looks a little past its input.
      const pages = Math.ceil((end - inflater.memory.buffer.byteLength) / PAGE_BYTES) + 1;
      if (pages > 0) inflater.memory.grow(pages);
      const bytes = new Uint8Array(inflater.memory.buffer);
      const bounds = new Uint32Array(bytes.buffer, table, 4 * streams.length);
      for (let index = 0, at = data; index < streams.length; index++) {
        const { input, output } = streams[index];
        copyBytes(input, bytes, at);
        const outputStart = at + input.length;
        const outputEnd = outputStart + output.length;
        bounds[4 * index + INPUT_START] = at;
        bounds[4 * index + INPUT_END] = outputStart;
        bounds[4 * index + OUTPUT_START] = outputStart;
        bounds[4 * index + OUTPUT_END] = outputEnd;
        at = outputEnd;
      }
      if (!inflater.inflateAll(table, streams.length)) return false;
      for (let index = 0; index < streams.length; index++) {
        copyBytes(
          bytes.subarray(bounds[4 * index + OUTPUT_START], bounds[4 * index + OUTPUT_END]),
          streams[index].output,
        );
      }
      return true;
    } catch {
      // A broken stream may lead it out of its memory.
      return false;
    }
  };
}
