import { invalidField, LIMITS, viewOf } from "@zipatch/common";
import { Packr } from "msgpackr/pack";
import { Unpackr } from "msgpackr/unpack";

const PLAIN = { useRecords: false, variableMapSize: true, encodeUndefinedAsNil: true, int64AsType: "number" } as const;
const MAX_VALUES = 16 * LIMITS.patches;
const MAX_DEPTH = 8;

/** For each marker byte that a plan may use beyond the fixed forms: the width of its number, and what that counts. */
const MARKERS: Record<number, [width: 0 | 1 | 2 | 4 | 8, counts?: "bytes" | "items" | "pairs"]> = {
  192: [0],
  194: [0],
  195: [0],
  196: [1, "bytes"],
  197: [2, "bytes"],
  198: [4, "bytes"],
  203: [8],
  204: [1],
  205: [2],
  206: [4],
  207: [8],
  217: [1, "bytes"],
  218: [2, "bytes"],
  219: [4, "bytes"],
  220: [2, "items"],
  221: [4, "items"],
  222: [2, "pairs"],
  223: [4, "pairs"],
};

/**
 * Walks the input before msgpackr sees it, to bound its size and depth and to refuse msgpackr's own extension types.
 */
function checkPlain(bytes: Uint8Array): void {
  const view = viewOf(bytes);
  let at = 0;
  let values = 0;
  const walk = (count: number, depth: number): void => {
    values += count;
    if (values > MAX_VALUES || depth > MAX_DEPTH) throw new RangeError();
    for (let left = count; left > 0; left--) {
      const marker = view.getUint8(at++);
      if (marker < 0x80) continue;
      if (marker < 0x90) walk(2 * (marker & 15), depth + 1);
      else if (marker < 0xa0) walk(marker & 15, depth + 1);
      else if (marker < 0xc0) at += marker & 31;
      else {
        const [width, counts] = MARKERS[marker];
        const number = bytes.subarray(at, at + width).reduce((value, byte) => value * 256 + byte, 0);
        at += width + (counts === "bytes" ? number : 0);
        if (counts === "items" || counts === "pairs") walk(counts === "pairs" ? 2 * number : number, depth + 1);
      }
    }
  };
  walk(1, 0);
  if (at !== bytes.length) throw new RangeError();
}

// A copy, because msgpackr returns a view of a buffer that it goes on using.
export const pack = (value: unknown): Uint8Array => new Uint8Array(new Packr(PLAIN).pack(value));

export function unpack(bytes: Uint8Array): unknown {
  try {
    checkPlain(bytes);
    // A view of its own, because msgpackr hangs a property on what it is given.
    return new Unpackr(PLAIN).unpack(bytes.subarray());
  } catch {
    throw invalidField("plan content", "it is not plain MessagePack of a plan's size.");
  }
}
