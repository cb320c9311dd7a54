// AssemblyScript. Inflates several DEFLATE streams side by side.
//
// Game data is compressed already, so its blocks are nearly all literals. In one stream each literal waits for the
// table look-up of the one before. Taking four streams in turn lets the processor overlap those waits.
import { TABLE_MASK } from "./huffman";
import { LANE_BYTES, Lane, LITERALS_AT, nextBlock, peek, step } from "./lane";

const LANES: i32 = 4;
const lanes = memory.data(LANES * LANE_BYTES, 64);

/** Where the caller's part of memory begins. */
export function firstFreeByte(): usize {
  return __heap_base;
}

function entryAt(lane: Lane, bits: u64): u32 {
  return load<u32>(changetype<usize>(lane) + 4 * ((bits as u32) & TABLE_MASK), LITERALS_AT);
}

/** Decodes up to five literals with no branch, and tells whether there were five. It may write 5 bytes too many. */
function takeLiterals(lane: Lane): bool {
  const out = lane.out;
  // A shift uses only the low six bits of an entry, which are a literal's length and otherwise 0.
  let bits = peek(lane.position);
  const first = entryAt(lane, bits);
  store<u8>(out, first >> 16, 0);
  bits >>= first;
  const second = entryAt(lane, bits);
  store<u8>(out, second >> 16, 1);
  bits >>= second;
  const third = entryAt(lane, bits);
  store<u8>(out, third >> 16, 2);
  bits >>= third;
  const fourth = entryAt(lane, bits);
  store<u8>(out, fourth >> 16, 3);
  bits >>= fourth;
  const fifth = entryAt(lane, bits);
  store<u8>(out, fifth >> 16, 4);
  const sums = first + second + third + fourth + fifth;
  lane.position += sums & 0xff;
  lane.out = out + ((sums >> 8) & 0xff);
  return (fifth & 0x100) !== 0 && out + 5 < lane.outEnd;
}

function begin(lane: Lane, stream: usize): bool {
  lane.position = load<u32>(stream, 0) << 3;
  lane.inputEnd = load<u32>(stream, 4) << 3;
  lane.out = lane.outStart = load<u32>(stream, 8);
  lane.outEnd = load<u32>(stream, 12);
  lane.inLastBlock = lane.hasEnded = false;
  return nextBlock(lane);
}

/**
 * Each of `count` streams is four u32: where its input starts and ends, and where its output does. An output needs
 * 16 spare bytes after it. Returns whether every stream was valid and filled its output exactly.
 */
export function inflateAll(streams: usize, count: u32): bool {
  const streamsEnd = streams + 16 * count;
  const lanesEnd = lanes + LANES * LANE_BYTES;
  let next = streams;
  for (let at = lanes; at < lanesEnd; at += LANE_BYTES) changetype<Lane>(at).hasEnded = true;
  for (let isBusy = true; isBusy; ) {
    isBusy = false;
    for (let at = lanes; at < lanesEnd; at += LANE_BYTES) {
      const lane = changetype<Lane>(at);
      if (!lane.hasEnded) {
        if (!takeLiterals(lane) && !step(lane)) return false;
        isBusy = true;
      } else if (next < streamsEnd) {
        if (!begin(lane, next)) return false;
        next += 16;
        isBusy = true;
      }
    }
  }
  return true;
}
