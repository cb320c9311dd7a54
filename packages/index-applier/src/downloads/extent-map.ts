import { sumOf } from "@zipatch/common";
import { type Extent, endOf } from "@zipatch/format/internal";

/** A range of a patch, and where its bytes are in the store's file. */
export interface StoredExtent extends Extent {
  at: number;
}

/** Sorted ranges that do not overlap. Neighbours that also follow each other in the file are joined. */
export class ExtentMap {
  readonly #extents: StoredExtent[] = [];

  get bytes(): number {
    return sumOf(this.#extents, ({ length }) => length);
  }

  set({ offset, length, at }: StoredExtent): void {
    const place = this.delete({ offset, length });
    const before = this.#extents[place - 1];
    if (before && endOf(before) === offset && before.at + before.length === at) before.length += length;
    else this.#extents.splice(place, 0, { offset, length, at });
  }

  /** Returns the place where the range now would be. */
  delete(range: Extent): number {
    const first = this.#firstEndingAfter(range.offset);
    let end = first;
    while (this.#extents[end]?.offset < endOf(range)) end++;
    if (end === first) return first;
    const head = cut(this.#extents[first], 0, range.offset);
    this.#extents.splice(
      first,
      end - first,
      ...head,
      ...cut(this.#extents[end - 1], endOf(range), Number.POSITIVE_INFINITY),
    );
    return first + head.length;
  }

  /** Cuts a range into the parts that are here and those that are not, in order. */
  split(range: Extent): { found: StoredExtent[]; missing: Extent[] } {
    const found: StoredExtent[] = [];
    const missing: Extent[] = [];
    let { offset } = range;
    for (let place = this.#firstEndingAfter(offset); this.#extents[place]?.offset < endOf(range); place++) {
      for (const part of cut(this.#extents[place], range.offset, endOf(range))) {
        if (part.offset > offset) missing.push({ offset, length: part.offset - offset });
        found.push(part);
        offset = endOf(part);
      }
    }
    if (offset < endOf(range)) missing.push({ offset, length: endOf(range) - offset });
    return { found, missing };
  }

  #firstEndingAfter(offset: number): number {
    let [low, high] = [0, this.#extents.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (endOf(this.#extents[middle]) > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** The part of an extent between two offsets, if there is any. */
function cut(extent: StoredExtent, from: number, to: number): StoredExtent[] {
  const offset = Math.max(extent.offset, from);
  const length = Math.min(endOf(extent), to) - offset;
  return length > 0 ? [{ offset, length, at: extent.at + offset - extent.offset }] : [];
}
