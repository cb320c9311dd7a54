// CRC32 and inflate on Node's zlib, with a WebAssembly inflater for blocks that barely compress. Each fast path is
// checked or tried first, and falls back to plain zlib, so all of them give the same bytes.
import zlib from "node:zlib";
import { type Codec, OUTPUT_TOO_SMALL } from "@zipatch/format/internal";
import { loadWasmInflater, type WasmInflater } from "./wasm-inflate.ts";

/** The part of a zlib stream that does the work. Node does not document it, so it is tried before it is trusted. */
interface ZlibInternals {
  _handle: {
    onerror: (message: string) => void;
    reset(): void;
    writeSync(flush: number, ...window: [Uint8Array, number, number, Uint8Array, number, number]): void;
  };
  _writeState: [outputLeft: number, inputLeft: number];
}

/** Inflates with one zlib context for all blocks. Making a context costs as much as inflating 16 KB. */
export function reusingInflater(): Codec["inflate"] {
  const stream = zlib.createInflateRaw() as unknown as ZlibInternals;
  const { Z_FINISH } = zlib.constants;
  const overflow = new Uint8Array(1);
  let failure: string | undefined;
  stream._handle.onerror = (message) => {
    failure = message;
  };
  const step = (input: Uint8Array, from: number, output: Uint8Array): number => {
    failure = undefined;
    stream._handle.writeSync(Z_FINISH, input, from, input.length - from, output, 0, output.length);
    if (failure !== undefined) throw new Error(failure);
    return output.length - stream._writeState[0];
  };
  return (input, output) => {
    stream._handle.reset();
    const size = output.length === 0 ? 0 : step(input, 0, output);
    // A full output does not tell whether the stream has ended. Asking for one more byte does.
    const used = output.length === 0 ? 0 : input.length - stream._writeState[1];
    if (size === output.length && step(input, used, overflow) > 0) throw new Error(OUTPUT_TOO_SMALL);
    return size;
  };
}

export const oneShotInflate: Codec["inflate"] = (input, output) => {
  const plain = zlib.inflateRawSync(input, { maxOutputLength: output.length + 1 });
  if (plain.length > output.length) throw new Error(OUTPUT_TOO_SMALL);
  output.set(plain);
  return plain.length;
};

function fastestInflater(): Codec["inflate"] {
  const text = "abcabcabc";
  const sample = zlib.deflateRawSync(text);
  try {
    const inflate = reusingInflater();
    const outcome = (input: Uint8Array, room: number): string => {
      const output = Buffer.alloc(room);
      try {
        return output.toString("latin1", 0, inflate(input, output));
      } catch {
        return "refused";
      }
    };
    const refuses = outcome(sample, 8) === "refused" && outcome(sample.subarray(0, -1), 9) === "refused";
    if (refuses && outcome(sample, 9) === text && outcome(sample, 20) === text) return inflate;
  } catch {
    // This Node has other internals.
  }
  return oneShotInflate;
}

let inflater: Codec["inflate"] | undefined;
/** It is held weakly, so that an idle process does not keep its megabytes. */
let heldInflater: WeakRef<WasmInflater> | undefined;
let lacksWebAssembly = false;

export function wasmInflater(): WasmInflater | undefined {
  const held = heldInflater?.deref();
  if (held || lacksWebAssembly) return held;
  const loaded = loadWasmInflater();
  heldInflater = loaded && new WeakRef(loaded);
  lacksWebAssembly = !loaded;
  return loaded;
}

export const nativeCodec: Codec = {
  crc32: (bytes) => zlib.crc32(bytes),
  inflate(input, output) {
    inflater ??= fastestInflater();
    return inflater(input, output);
  },
  inflateAll: (streams) => wasmInflater()?.inflateAll(streams) ?? false,
};
