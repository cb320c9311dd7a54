// An inflater for DEFLATE streams that are mostly literals, as the game's blocks are. Decoding one stream is a chain of
// table look-ups, each of which waits for the last. This decodes four streams in turn, so the processor overlaps them.
//
// It never reports why a stream is bad. If it cannot decode one, zlib tries that and decides whether it is corrupt.
import { TABLE_MASK } from "./huffman";
import { InflateStream, LITERALS_AT, nextBlock, peek, STREAM_BYTES, step } from "./inflate-stream";

/** As many table look-ups as one `peek` has bits for. */
const ROUND: u32 = 5;
/** An entry of the literals' table has its symbol in its third byte. */
const SYMBOL_AT: usize = LITERALS_AT + 2;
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

/** The place in the table of the code at the low end of `bits`, which are shifted so that a mask alone gives it. */
function placeOf(bits: u64): usize {
  return ((bits as u32) & (TABLE_MASK << 2)) as usize;
}

/** Ends a round that has met something other than a literal, or the end of its output. */
function finishSlowly(at: usize): bool {
  const stream = changetype<InflateStream>(at);
  if (stream.hasEnded) return true;
  for (let turn: u32 = 0; turn < ROUND; turn++) {
    const length: u32 = load<u8>(at + placeOf(peek(stream.position) << 2), LITERALS_AT);
    if (length === 0) break;
    stream.position += length;
    stream.out++;
  }
  return step(stream) && (!stream.hasEnded || refill(at));
}

// biome-ignore lint/complexity/noStaticOnlyClass: Only a method can be inlined by force, which makes `at` a constant.
class Round {
  /** The top bit moves down as bits are used, and so counts them. */
  @inline static begin(at: usize): u64 {
    return (peek(changetype<InflateStream>(at).position) << 2) | ((1 as u64) << 63);
  }

  /** A round that has met another symbol than a literal still stands at it. */
  @inline static finish(at: usize, bits: u64): bool {
    const stream = changetype<InflateStream>(at);
    const out = stream.out + ROUND;
    if (load<u8>(at + placeOf(bits), LITERALS_AT) === 0) return finishSlowly(at);
    if (out >= stream.outEnd) return finishSlowly(at);
    stream.position += clz(bits) as u32;
    stream.out = out;
    return true;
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
    let bitsA = Round.begin(A);
    let bitsB = Round.begin(B);
    let bitsC = Round.begin(C);
    let bitsD = Round.begin(D);
    const outA = changetype<InflateStream>(A).out;
    const outB = changetype<InflateStream>(B).out;
    const outC = changetype<InflateStream>(C).out;
    const outD = changetype<InflateStream>(D).out;
    // Each pair of lines writes a symbol whether it is a literal or not, which needs no branch. Any other symbol has the
    // length 0 here. The round is written out because only constants become part of an address, which is a fifth faster.
    store<u8>(outA, load<u8>(placeOf(bitsA), A + SYMBOL_AT), 0);
    bitsA >>= load<u8>(placeOf(bitsA), A + LITERALS_AT);
    store<u8>(outB, load<u8>(placeOf(bitsB), B + SYMBOL_AT), 0);
    bitsB >>= load<u8>(placeOf(bitsB), B + LITERALS_AT);
    store<u8>(outC, load<u8>(placeOf(bitsC), C + SYMBOL_AT), 0);
    bitsC >>= load<u8>(placeOf(bitsC), C + LITERALS_AT);
    store<u8>(outD, load<u8>(placeOf(bitsD), D + SYMBOL_AT), 0);
    bitsD >>= load<u8>(placeOf(bitsD), D + LITERALS_AT);
    store<u8>(outA, load<u8>(placeOf(bitsA), A + SYMBOL_AT), 1);
    bitsA >>= load<u8>(placeOf(bitsA), A + LITERALS_AT);
    store<u8>(outB, load<u8>(placeOf(bitsB), B + SYMBOL_AT), 1);
    bitsB >>= load<u8>(placeOf(bitsB), B + LITERALS_AT);
    store<u8>(outC, load<u8>(placeOf(bitsC), C + SYMBOL_AT), 1);
    bitsC >>= load<u8>(placeOf(bitsC), C + LITERALS_AT);
    store<u8>(outD, load<u8>(placeOf(bitsD), D + SYMBOL_AT), 1);
    bitsD >>= load<u8>(placeOf(bitsD), D + LITERALS_AT);
    store<u8>(outA, load<u8>(placeOf(bitsA), A + SYMBOL_AT), 2);
    bitsA >>= load<u8>(placeOf(bitsA), A + LITERALS_AT);
    store<u8>(outB, load<u8>(placeOf(bitsB), B + SYMBOL_AT), 2);
    bitsB >>= load<u8>(placeOf(bitsB), B + LITERALS_AT);
    store<u8>(outC, load<u8>(placeOf(bitsC), C + SYMBOL_AT), 2);
    bitsC >>= load<u8>(placeOf(bitsC), C + LITERALS_AT);
    store<u8>(outD, load<u8>(placeOf(bitsD), D + SYMBOL_AT), 2);
    bitsD >>= load<u8>(placeOf(bitsD), D + LITERALS_AT);
    store<u8>(outA, load<u8>(placeOf(bitsA), A + SYMBOL_AT), 3);
    bitsA >>= load<u8>(placeOf(bitsA), A + LITERALS_AT);
    store<u8>(outB, load<u8>(placeOf(bitsB), B + SYMBOL_AT), 3);
    bitsB >>= load<u8>(placeOf(bitsB), B + LITERALS_AT);
    store<u8>(outC, load<u8>(placeOf(bitsC), C + SYMBOL_AT), 3);
    bitsC >>= load<u8>(placeOf(bitsC), C + LITERALS_AT);
    store<u8>(outD, load<u8>(placeOf(bitsD), D + SYMBOL_AT), 3);
    bitsD >>= load<u8>(placeOf(bitsD), D + LITERALS_AT);
    store<u8>(outA, load<u8>(placeOf(bitsA), A + SYMBOL_AT), 4);
    bitsA >>= load<u8>(placeOf(bitsA), A + LITERALS_AT);
    store<u8>(outB, load<u8>(placeOf(bitsB), B + SYMBOL_AT), 4);
    bitsB >>= load<u8>(placeOf(bitsB), B + LITERALS_AT);
    store<u8>(outC, load<u8>(placeOf(bitsC), C + SYMBOL_AT), 4);
    bitsC >>= load<u8>(placeOf(bitsC), C + LITERALS_AT);
    store<u8>(outD, load<u8>(placeOf(bitsD), D + SYMBOL_AT), 4);
    bitsD >>= load<u8>(placeOf(bitsD), D + LITERALS_AT);
    if (!Round.finish(A, bitsA)) return false;
    if (!Round.finish(B, bitsB)) return false;
    if (!Round.finish(C, bitsC)) return false;
    if (!Round.finish(D, bitsD)) return false;
  }
  return true;
}
