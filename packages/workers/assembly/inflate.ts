// An inflater for DEFLATE streams that are mostly literals, as the game's blocks are. Decoding one stream is a chain of
// table look-ups, each of which waits for the last. This decodes four streams in turn, so the processor overlaps them.
//
// Each stream is in a slot. A round takes six codes of each for literals, without a test, and puts their table entries
// into the slot's buffer. Only a round that proves wrong, or a full buffer, moves the literals on to the output.
//
// It never reports why a stream is bad. If it cannot decode one, zlib tries that and decides whether it is corrupt.
import { lengthOf, NOT_A_LITERAL, PLACE_MASK } from "./huffman";
import { InflateStream, LITERALS_AT, nextBlock, PEEKED_BITS, peek, STREAM_BYTES, step } from "./inflate-stream";

const CODES_PER_ROUND: u32 = 6;
const ENTRY_BYTES: u32 = 2;
const ROUND_BYTES: u32 = CODES_PER_ROUND * ENTRY_BYTES;
const BUFFER_AT: usize = STREAM_BYTES;
const BUFFER_BYTES: u32 = 128 * ROUND_BYTES;
const SLOT_COUNT: u32 = 4;
/** `flush` reads up to 32 bytes past a buffer. */
const SLOT_BYTES: usize = BUFFER_AT + BUFFER_BYTES + 32;
const SLOTS = memory.data(SLOT_COUNT * (SLOT_BYTES as i32), 64);

let nextStream: usize = 0;
let streamsEnd: usize = 0;
let busySlots: u32 = 0;

/** Where the caller's part of memory begins. */
export function firstFreeByte(): usize {
  return __heap_base;
}

function streamIn(slot: u32): InflateStream {
  return changetype<InflateStream>(SLOTS + (slot as usize) * SLOT_BYTES);
}

/** Gives a slot its next stream. If none is left, it parks the slot on a literal without bits, which never ends. */
function refill(stream: InflateStream): bool {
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
  store<u16>(changetype<usize>(stream), 0, LITERALS_AT);
  busySlots--;
  return true;
}

/** Moves the literals up to `end` of a slot's buffer to the output. Each is the second byte of its entry. */
function flush(stream: InflateStream, end: u32): bool {
  let entries = changetype<usize>(stream) + BUFFER_AT + stream.firstPending;
  let out = stream.out;
  stream.out = out + (end - stream.firstPending) / ENTRY_BYTES;
  if (stream.out > stream.outEnd) return false;
  for (const last = min(stream.out, stream.outEnd - 15); out < last; out += 16, entries += 16 * ENTRY_BYTES) {
    v128.store(out, i8x16.narrow_i16x8_u(i16x8.shr_u(v128.load(entries), 8), i16x8.shr_u(v128.load(entries, 16), 8)));
  }
  for (; out < stream.out; out++, entries += ENTRY_BYTES) store<u8>(out, load<u8>(entries, 1));
  return true;
}

/** Keeps the literals with which a wrong round began, and decodes the symbol after them. */
function mendRound(stream: InflateStream, at: u32): bool {
  let end = at;
  // The last code of a round may have had too few bits, so it is always decoded again.
  for (; end < at + ROUND_BYTES - ENTRY_BYTES; end += ENTRY_BYTES) {
    const length = lengthOf(load<u16>(changetype<usize>(stream) + end, BUFFER_AT));
    if (length >= NOT_A_LITERAL) break;
    stream.position += length;
  }
  if (!flush(stream, end)) return false;
  stream.firstPending = at + ROUND_BYTES;
  return step(stream) && (!stream.hasEnded || refill(stream));
}

// biome-ignore lint/complexity/noStaticOnlyClass: Only a method can be inlined by force.
class Round {
  /** The top bit moves down as bits are used, and so counts them. */
  @inline static begin(slot: u32): u64 {
    return (peek(streamIn(slot).position) << 1) | ((1 as u64) << 63);
  }

  /**
   * Puts the entries of two codes into the buffer, and gives the bits after them. A shift heeds only an entry's length.
   * A type stands for the slot, as `alignof` gives 0 to 3 for `u8` to `u64`. That makes the addresses constants, which
   * is a fifth faster.
   */
  @inline static takeTwo<Slot>(bits: u64, at: u32): u64 {
    const SLOT = SLOTS + alignof<Slot>() * SLOT_BYTES;
    const first = load<u16>((bits as u32) & PLACE_MASK, SLOT + LITERALS_AT);
    store<u16>(at, first, SLOT + BUFFER_AT);
    const rest = bits >> first;
    const second = load<u16>((rest as u32) & PLACE_MASK, SLOT + LITERALS_AT);
    store<u16>(at, second, SLOT + BUFFER_AT + ENTRY_BYTES);
    return rest >> second;
  }

  @inline static end(slot: u32, bits: u64, at: u32): bool {
    const bitsUsed = clz(bits) as u32;
    if (bitsUsed > PEEKED_BITS) return mendRound(streamIn(slot), at);
    streamIn(slot).position += bitsUsed;
    return true;
  }
}

/**
 * Each of `count` streams is four u32: where its input starts and ends, and where its output does. Returns whether
 * every stream was valid and filled its output exactly. Nothing is written outside the outputs.
 */
export function inflateAll(streams: usize, count: u32): bool {
  nextStream = streams;
  streamsEnd = streams + 16 * count;
  busySlots = SLOT_COUNT;
  for (let slot: u32 = 0; slot < SLOT_COUNT; slot++) if (!refill(streamIn(slot))) return false;
  while (busySlots > 0) {
    for (let slot: u32 = 0; slot < SLOT_COUNT; slot++) streamIn(slot).firstPending = 0;
    for (let at: u32 = 0; at < BUFFER_BYTES; at += ROUND_BYTES) {
      let a = Round.begin(0);
      let b = Round.begin(1);
      let c = Round.begin(2);
      let d = Round.begin(3);
      a = Round.takeTwo<u8>(a, at);
      b = Round.takeTwo<u16>(b, at);
      c = Round.takeTwo<u32>(c, at);
      d = Round.takeTwo<u64>(d, at);
      a = Round.takeTwo<u8>(a, at + 2 * ENTRY_BYTES);
      b = Round.takeTwo<u16>(b, at + 2 * ENTRY_BYTES);
      c = Round.takeTwo<u32>(c, at + 2 * ENTRY_BYTES);
      d = Round.takeTwo<u64>(d, at + 2 * ENTRY_BYTES);
      a = Round.takeTwo<u8>(a, at + 4 * ENTRY_BYTES);
      b = Round.takeTwo<u16>(b, at + 4 * ENTRY_BYTES);
      c = Round.takeTwo<u32>(c, at + 4 * ENTRY_BYTES);
      d = Round.takeTwo<u64>(d, at + 4 * ENTRY_BYTES);
      if (!Round.end(0, a, at)) return false;
      if (!Round.end(1, b, at)) return false;
      if (!Round.end(2, c, at)) return false;
      if (!Round.end(3, d, at)) return false;
    }
    for (let slot: u32 = 0; slot < SLOT_COUNT; slot++) {
      if (!streamIn(slot).hasEnded && !flush(streamIn(slot), BUFFER_BYTES)) return false;
    }
  }
  return true;
}
