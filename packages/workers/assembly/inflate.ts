// An inflater for DEFLATE streams that are mostly literals, as the game's blocks are. Decoding one stream is a chain of
// table look-ups, each of which waits for the last. This decodes four streams in turn, so the processor overlaps them.
//
// It never reports why a stream is bad. If it cannot decode one, zlib tries that and decides whether it is corrupt.
import { TABLE_MASK } from "./huffman";
import { InflateStream, LITERALS_AT, nextBlock, peek, STREAM_BYTES, step } from "./inflate-stream";

/** As many table look-ups as one `peek` has bits for. */
const ROUND: u32 = 5;
const A = memory.data(STREAM_BYTES, 64);
const B = memory.data(STREAM_BYTES, 64);
const C = memory.data(STREAM_BYTES, 64);
const D = memory.data(STREAM_BYTES, 64);
const nowhere = memory.data(8);

let nextStream: usize = 0;
let streamsEnd: usize = 0;
let busyStreams: u32 = 0;

/** Where the caller's part of memory begins. */
export function firstFreeByte(): usize {
  return __heap_base;
}

/** Gives a slot its next stream. If none is left, it parks the slot on an entry that is no literal. */
function refill(at: usize): bool {
  const stream = changetype<InflateStream>(at);
  while (nextStream < streamsEnd) {
    stream.position = load<u32>(nextStream, 0) << 3;
    stream.inputEnd = load<u32>(nextStream, 4) << 3;
    stream.out = stream.outStart = load<u32>(nextStream, 8);
    stream.outEnd = load<u32>(nextStream, 12);
    stream.inLastBlock = stream.hasEnded = false;
    nextStream += 16;
    if (!nextBlock(stream)) return false;
    if (!stream.hasEnded) return true;
  }
  stream.hasEnded = true;
  stream.position = 0;
  stream.out = nowhere as u32;
  store<u32>(at, 0, LITERALS_AT);
  busyStreams--;
  return true;
}

/** The steps of the hot loop. They are methods so that they can be inlined by force, which makes `at` a constant. */
// biome-ignore lint/complexity/noStaticOnlyClass: see above
class Round {
  /** Shifted, so that a mask alone makes an offset into the table. */
  @inline static bits(at: usize): u64 {
    return peek(changetype<InflateStream>(at).position) << 2;
  }

  /** Writes the entry's symbol whether it is a literal or not, which needs no branch. */
  @inline static take(at: usize, bits: u64, out: u32): u32 {
    const entry = load<u32>(at + ((bits as u32) & (TABLE_MASK << 2)), LITERALS_AT);
    store<u8>(out, entry >> 16);
    return entry;
  }

  /** `sum` is that of the round's entries: the bits used in its first byte, and the literals in its second. */
  @inline static finish(at: usize, sum: u32): bool {
    const stream = changetype<InflateStream>(at);
    const literals = (sum >> 8) & 0xff;
    stream.position += sum & 0xff;
    stream.out += literals;
    if ((literals === ROUND && stream.out < stream.outEnd) || stream.hasEnded) return true;
    return step(stream) && (!stream.hasEnded || refill(at));
  }
}

/**
 * Each of `count` streams is four u32: where its input starts and ends, and where its output does. An output needs
 * 16 spare bytes after it. Returns whether every stream was valid and filled its output exactly.
 */
export function inflateAll(streams: usize, count: u32): bool {
  nextStream = streams;
  streamsEnd = streams + 16 * count;
  busyStreams = 4;
  if (!refill(A) || !refill(B) || !refill(C) || !refill(D)) return false;
  while (busyStreams > 0) {
    let bitsA = Round.bits(A);
    let bitsB = Round.bits(B);
    let bitsC = Round.bits(C);
    let bitsD = Round.bits(D);
    let sumA: u32 = 0;
    let sumB: u32 = 0;
    let sumC: u32 = 0;
    let sumD: u32 = 0;
    for (let turn: u32 = 0; turn < ROUND; turn++) {
      const a = Round.take(A, bitsA, changetype<InflateStream>(A).out + turn);
      const b = Round.take(B, bitsB, changetype<InflateStream>(B).out + turn);
      const c = Round.take(C, bitsC, changetype<InflateStream>(C).out + turn);
      const d = Round.take(D, bitsD, changetype<InflateStream>(D).out + turn);
      // A shift uses only the low six bits of an entry, which are a literal's length and otherwise 0.
      bitsA >>= a;
      bitsB >>= b;
      bitsC >>= c;
      bitsD >>= d;
      sumA += a;
      sumB += b;
      sumC += c;
      sumD += d;
    }
    if (!Round.finish(A, sumA) || !Round.finish(B, sumB) || !Round.finish(C, sumC) || !Round.finish(D, sumD)) {
      return false;
    }
  }
  return true;
}
