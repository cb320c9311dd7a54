// A delta patch has thousands of small chunks, and most of them write on where the last one ended. Applying a chunk
// costs far more than copying it, so such neighbours are applied as one.
import { copyBytes } from "@zipatch/common";
import { type ChunkPlace, type ChunkRecord, type Effect, endOf, type InterpreterState } from "@zipatch/format/internal";

/** One chunk that has been read, or several that were joined. */
export interface ReadChunk {
  /** Of several, the last. */
  record: ChunkRecord;
  /** The place that errors name. Of several, that of the first. */
  place: ChunkPlace;
  effects: Effect[];
  /** What the patch had set by then. */
  state: InterpreterState;
  blocksDone: number | undefined;
}

type DataEffect = Effect & { kind: "data" };

const MAX_JOINED_BYTES = 2 ** 19;

/** The bytes that a chunk writes, if it does nothing else and is small enough to join others. */
function lengthToJoin([data, zeros]: Effect[]): number | undefined {
  if (data?.kind !== "data") return undefined;
  const length = data.length + (zeros?.kind === "zeros" ? zeros.length : 0);
  return length <= MAX_JOINED_BYTES ? length : undefined;
}

export class WriteJoiner {
  readonly #bytes = new Uint8Array(MAX_JOINED_BYTES);
  #held: { place: ChunkPlace; write: DataEffect; last: ReadChunk } | undefined;

  /** Copies a chunk's bytes behind those that are held. Returns `false` if they do not belong there. */
  add(chunk: ReadChunk): boolean {
    const length = lengthToJoin(chunk.effects);
    if (length === undefined) return false;
    const own = chunk.effects[0] as DataEffect;
    this.#held ??= { place: chunk.place, write: { ...own, length: 0 }, last: chunk };
    const { write } = this.#held;
    if (own.path !== write.path || own.offset !== endOf(write) || write.length + length > MAX_JOINED_BYTES)
      return false;
    copyBytes(own.data, this.#bytes, write.length);
    this.#bytes.fill(0, write.length + own.length, write.length + length);
    write.length += length;
    this.#held.last = chunk;
    return true;
  }

  /** Gives what is held as one chunk, whose bytes are valid until the next `add`. */
  take(): ReadChunk | undefined {
    if (!this.#held) return undefined;
    const { place, write, last } = this.#held;
    this.#held = undefined;
    return { ...last, place, effects: [{ ...write, data: this.#bytes.subarray(0, write.length) }] };
  }
}
