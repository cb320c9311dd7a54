import { concat, invalidField, LIMITS, viewOf } from "@zipatch/common";
import { Packr } from "msgpackr/pack";
import { Unpackr } from "msgpackr/unpack";

const PLAIN = { useRecords: false, variableMapSize: true, encodeUndefinedAsNil: true, int64AsType: "number" } as const;
const MAX_VALUES = 16 * LIMITS.patches;
const MAX_DEPTH = 8;

type Contents = "bytes" | "items" | "pairs" | "extension";

/** The markers from `C0` to `DF`. Each has the width of its number, and what that number counts. `C1` is never used. */
// biome-ignore format: Each line is one family of markers.
const MARKERS: ([width: number, counts?: Contents] | undefined)[] = [
  [0], undefined, [0], [0],
  [1, "bytes"], [2, "bytes"], [4, "bytes"],
  [1, "extension"], [2, "extension"], [4, "extension"],
  [4], [8],
  [1], [2], [4], [8],
  [1], [2], [4], [8],
  [2], [3], [5], [9], [17],
  [1, "bytes"], [2, "bytes"], [4, "bytes"],
  [2, "items"], [4, "items"],
  [2, "pairs"], [4, "pairs"],
];

/** The number -1, which no key of a plan accepts. */
const PLACEHOLDER = Uint8Array.of(0xff);

const isExtension = (marker: number): boolean =>
  (marker >= 0xc7 && marker <= 0xc9) || (marker >= 0xd4 && marker <= 0xd8);
const isString = (marker: number): boolean => (marker >= 0xa0 && marker < 0xc0) || (marker >= 0xd9 && marker <= 0xdb);

/** Where a value's own bytes end, and how many values follow as its children. */
function readHead(bytes: Uint8Array, at: number): { end: number; children: number; isMap: boolean } {
  const marker = viewOf(bytes).getUint8(at);
  if (marker < 0x80 || marker >= 0xe0) return { end: at + 1, children: 0, isMap: false };
  if (marker < 0x90) return { end: at + 1, children: 2 * (marker & 15), isMap: true };
  if (marker < 0xa0) return { end: at + 1, children: marker & 15, isMap: false };
  if (marker < 0xc0) return { end: at + 1 + (marker & 31), children: 0, isMap: false };
  const form = MARKERS[marker - 0xc0];
  if (!form) throw new RangeError();
  const [width, counts] = form;
  const number = bytes.subarray(at + 1, at + 1 + width).reduce((value, byte) => value * 256 + byte, 0);
  const payload = counts === "bytes" ? number : counts === "extension" ? number + 1 : 0;
  const children = counts === "pairs" ? 2 * number : counts === "items" ? number : 0;
  return { end: at + 1 + width + payload, children, isMap: counts === "pairs" };
}

/**
 * Bounds the number of values before msgpackr sees them, and replaces those that no known key can hold: extensions, which
 * msgpackr would act on, keys that are no strings, and deep nesting. So an unknown key may have any type.
 */
function withPlainValues(bytes: Uint8Array): Uint8Array {
  const parts: Uint8Array[] = [];
  let [at, copiedTo, values] = [0, 0, 0];
  const next = (): ReturnType<typeof readHead> => {
    const head = readHead(bytes, at);
    at = head.end;
    values += head.children;
    if (values > MAX_VALUES) throw new RangeError();
    return head;
  };
  const walk = (depth: number, isKey: boolean): void => {
    const start = at;
    if (depth > MAX_DEPTH || isExtension(bytes[at]) || (isKey && !isString(bytes[at]))) {
      for (let left = 1; left > 0; left--) left += next().children;
      parts.push(bytes.subarray(copiedTo, start), PLACEHOLDER);
      copiedTo = at;
      return;
    }
    const { children, isMap } = next();
    for (let child = 0; child < children; child++) walk(depth + 1, isMap && child % 2 === 0);
  };
  walk(0, false);
  if (at !== bytes.length) throw new RangeError();
  // A view of its own, because msgpackr hangs a property on what it is given.
  return parts.length === 0 ? bytes.subarray() : concat([...parts, bytes.subarray(copiedTo)]);
}

// A copy, because msgpackr returns a view of a buffer that it goes on using.
export const pack = (value: unknown): Uint8Array => new Uint8Array(new Packr(PLAIN).pack(value));

export function unpack(bytes: Uint8Array): unknown {
  try {
    return new Unpackr(PLAIN).unpack(withPlainValues(bytes));
  } catch {
    throw invalidField("plan content", "it is not MessagePack of a plan's size.");
  }
}
