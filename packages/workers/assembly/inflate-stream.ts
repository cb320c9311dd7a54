// AssemblyScript. One DEFLATE stream (RFC 1951) that is being inflated. A function that
// returns `false` has met something that it does not accept, and zlib is then asked instead.
import { buildCode, CODE_BYTES, decode, lengthOf, lookUp, symbolOf } from "./huffman";

@unmanaged
export class InflateStream {
  /** In bits from the start of memory. */
  position: u32;
  inputEnd: u32;
  out: u32;
  outStart: u32;
  outEnd: u32;
  /** Where in its slot's buffer the literals begin that are not in the output yet. */
  firstPending: u32;
  inLastBlock: bool;
  hasEnded: bool;
}

export const LITERALS_AT: usize = 32;
const DISTANCES_AT: usize = LITERALS_AT + CODE_BYTES;
export const STREAM_BYTES: i32 = 32 + 2 * CODE_BYTES;
const END_OF_BLOCK: u32 = 256;
const REPEAT_LAST: u32 = 16;

/** It has room for a last repeat that is too long. */
const lengths = memory.data(288 + 32 + 138 + 16);
/** For each symbol of the code for lengths, its extra bits and the number that they add to. */
const repeatBits = memory.data<u8>([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 3, 7]);
const fewestRepeats = memory.data<u8>([1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 3, 3, 11]);
const lengthOrder = memory.data<u8>([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]);

export const PEEKED_BITS: u32 = 57;

/** At least `PEEKED_BITS` from `position` on. */
export function peek(position: u32): u64 {
  return load<u64>(position >> 3) >> (position & 7);
}

function lowBits(bits: u64, count: u32): u32 {
  return (bits as u32) & ((1 << count) - 1);
}

function take(stream: InflateStream, count: u32): u32 {
  const bits = peek(stream.position);
  stream.position += count;
  return lowBits(bits, count);
}

function copyStored(stream: InflateStream): bool {
  const header = (stream.position + 7) >> 3;
  const size: u32 = load<u16>(header);
  stream.position = (header + 4 + size) << 3;
  if ((size ^ load<u16>(header, 2)) !== 0xffff || stream.position > stream.inputEnd) return false;
  if (stream.out + size > stream.outEnd) return false;
  memory.copy(stream.out, header + 4, size);
  stream.out += size;
  return true;
}

function buildCodes(stream: InflateStream, literals: u32, distances: u32): bool {
  const base = changetype<usize>(stream);
  if (load<u8>(lengths + END_OF_BLOCK) === 0 || buildCode(base + LITERALS_AT, lengths, literals) !== 0) return false;
  const unused = buildCode(base + DISTANCES_AT, lengths + literals, distances);
  // Distances may also have no code at all, or just one, of one bit.
  return unused === 0 || unused === 1 << 15 || (unused === 1 << 14 && lengthOf(decode(base + DISTANCES_AT, 0)) === 1);
}

function useFixedCodes(stream: InflateStream): bool {
  memory.fill(lengths, 8, 288);
  memory.fill(lengths + 144, 9, 112);
  memory.fill(lengths + 256, 7, 24);
  memory.fill(lengths + 288, 5, 32);
  return buildCodes(stream, 288, 32);
}

function readCodes(stream: InflateStream): bool {
  const literals: u32 = 257 + take(stream, 5);
  const distances: u32 = 1 + take(stream, 5);
  const given: u32 = 4 + take(stream, 4);
  for (let index: u32 = 0; index < 19; index++) {
    store<u8>(lengths + load<u8>(lengthOrder + index), index < given ? take(stream, 3) : 0);
  }
  const code = changetype<usize>(stream) + DISTANCES_AT;
  if (literals > 286 || distances > 30 || buildCode(code, lengths, 19) !== 0) return false;
  return readLengths(stream, code, literals + distances) && buildCodes(stream, literals, distances);
}

/** Lengths and their repeats follow each other at random, so this chooses between them without a branch. */
function readLengths(stream: InflateStream, code: usize, total: u32): bool {
  let position = stream.position;
  let count: u32 = 0;
  for (let length: u32 = 0; count < total; ) {
    const bits = peek(position);
    const entry = lookUp(code, bits);
    const symbol = symbolOf(entry);
    if (count === 0 && symbol === REPEAT_LAST) return false;
    length = select<u32>(symbol, select<u32>(length, 0, symbol === REPEAT_LAST), symbol < REPEAT_LAST);
    const extra: u32 = load<u8>(symbol, repeatBits);
    const end = count + load<u8>(symbol, fewestRepeats) + lowBits(bits >> lengthOf(entry), extra);
    position += lengthOf(entry) + extra;
    do {
      v128.store(count, i8x16.splat(length as i8), lengths);
      count += 16;
    } while (count < end);
    count = end;
  }
  stream.position = position;
  return count === total;
}

/** Goes on to the next block that has codes, or to the end of the stream. */
export function nextBlock(stream: InflateStream): bool {
  while (!stream.inLastBlock && stream.position <= stream.inputEnd) {
    stream.inLastBlock = take(stream, 1) === 1;
    const type = take(stream, 2);
    if (type === 1) return useFixedCodes(stream);
    if (type === 2) return readCodes(stream);
    if (type === 3 || !copyStored(stream)) return false;
  }
  stream.hasEnded = true;
  return stream.position <= stream.inputEnd && stream.out === stream.outEnd;
}

/** Where there is `room`, it may write up to 15 bytes too many. */
function copyMatch(out: u32, distance: u32, length: u32, room: u32): void {
  const end = out + length;
  if (room < length + 16 || (distance > 1 && distance < 8)) {
    for (let at = out; at < end; at++) store<u8>(at, load<u8>(at - distance));
  } else if (distance === 1) {
    for (let at = out; at < end; at += 16) v128.store(at, v128.load8_splat(out - 1));
  } else {
    for (let at = out; at < end; at += 8) store<u64>(at, load<u64>(at - distance));
  }
}

/** Decodes one symbol of any kind. A match takes at most 48 bits, so one look at the input serves. */
export function step(stream: InflateStream): bool {
  const out = stream.out;
  if (stream.position > stream.inputEnd) return false;
  const bits = peek(stream.position);
  const entry = decode(changetype<usize>(stream) + LITERALS_AT, bits);
  let used = lengthOf(entry);
  if (symbolOf(entry) <= END_OF_BLOCK) {
    stream.position += used;
    if (symbolOf(entry) === END_OF_BLOCK) return nextBlock(stream);
    if (out === stream.outEnd) return false;
    store<u8>(stream.out++, symbolOf(entry));
    return true;
  }
  // Four length symbols in a row share a number of extra bits, and two distance symbols do.
  const lengthSymbol = symbolOf(entry) - 257;
  if (lengthSymbol > 28) return false;
  let length: u32 = lengthSymbol === 28 ? 258 : 3 + lengthSymbol;
  if (lengthSymbol >= 8 && lengthSymbol < 28) {
    const extra = (lengthSymbol >> 2) - 1;
    length = 3 + ((4 + (lengthSymbol & 3)) << extra) + lowBits(bits >> used, extra);
    used += extra;
  }
  const distanceEntry = decode(changetype<usize>(stream) + DISTANCES_AT, bits >> used);
  const distanceSymbol = symbolOf(distanceEntry);
  if (distanceSymbol > 29) return false;
  used += lengthOf(distanceEntry);
  let distance: u32 = 1 + distanceSymbol;
  if (distanceSymbol >= 4) {
    const extra = (distanceSymbol >> 1) - 1;
    distance = 1 + ((2 + (distanceSymbol & 1)) << extra) + lowBits(bits >> used, extra);
    used += extra;
  }
  if (distance > out - stream.outStart || out + length > stream.outEnd) return false;
  copyMatch(out, distance, length, stream.outEnd - out);
  stream.position += used;
  stream.out = out + length;
  return true;
}
