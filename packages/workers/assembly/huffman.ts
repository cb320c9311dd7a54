// AssemblyScript. A canonical Huffman code in linear memory: a table for the short codes, then
// the number of codes of each length, then the symbols in the order of their codes.

const TABLE_BITS: u32 = 10;
const LONGEST: u32 = 15;
const COUNTS_AT: usize = 2 << TABLE_BITS;
const SYMBOLS_AT: usize = COUNTS_AT + 2 * (LONGEST + 1);
export const CODE_BYTES: i32 = (SYMBOLS_AT as i32) + 2 * 288;

/** A table entry has two bytes, so this gives its place from bits that have been shifted left by one. */
export const PLACE_MASK: u32 = (2 << TABLE_BITS) - 2;

/**
 * An entry is a code's length, and then the low byte of its symbol. This is added to the length of a symbol above 255,
 * and stands alone for a code that is too long for the table. Whoever takes such an entry for a literal runs out of
 * bits, and so need not test each entry.
 */
export const NOT_A_LITERAL: u32 = 63 - TABLE_BITS;

// These two take apart what `decode` gives.
export function symbolOf(decoded: u32): u32 {
  return decoded >> 8;
}

export function lengthOf(decoded: u32): u32 {
  return decoded & 0xff;
}

/** What `decode` gives for bits that are no code. Its symbol is too large for any alphabet. */
const NO_CODE: u32 = 0xfff00;

/** The place of each table index with its bits in reverse, since DEFLATE packs codes from their top bit. */
const reversed = memory.data(2 << TABLE_BITS, 2);
const nextRank = memory.data(2 * (LONGEST + 1), 2);

for (let index: u32 = 1; index < 1 << TABLE_BITS; index++) {
  const shifted = (load<u16>(index & ~1, reversed) >> 1) & PLACE_MASK;
  store<u16>(2 * index, shifted | ((index & 1) << TABLE_BITS), reversed);
}

/** Fills `code` from a length for each symbol. Returns the share of all bit strings that is left over, in 32,768ths. */
export function buildCode(code: usize, lengths: usize, count: u32): i32 {
  let unused: i32 = 1 << LONGEST;
  for (let length: u32 = 1, rank: u32 = 0; length <= LONGEST; length++) {
    const codes = countEqual(lengths, count, length);
    store<u16>(code + 2 * length, codes, COUNTS_AT);
    store<u16>(2 * length, rank, nextRank);
    rank += codes;
    unused -= codes << (LONGEST - length);
  }
  if (unused < 0) return unused;
  for (let symbol: u32 = 0; symbol < count; symbol++) {
    const length: u32 = load<u8>(lengths + symbol);
    if (length === 0) continue;
    const rank: u32 = load<u16>(2 * length, nextRank);
    store<u16>(2 * length, rank + 1, nextRank);
    store<u16>(code + 2 * rank, symbol, SYMBOLS_AT);
  }
  fillTable(code);
  return unused;
}

function countEqual(bytes: usize, count: u32, value: u32): u32 {
  const wanted = i8x16.splat(value as i8);
  let found: u32 = 0;
  let at: u32 = 0;
  for (; at + 16 <= count; at += 16) found += popcnt(i8x16.bitmask(i8x16.eq(v128.load(bytes + at), wanted)));
  return found + popcnt(i8x16.bitmask(i8x16.eq(v128.load(bytes + at), wanted)) & ((1 << (count - at)) - 1));
}

/** Doubles the table for each length, which repeats the shorter codes, and adds those of that length. */
function fillTable(code: usize): void {
  store<u16>(code, NOT_A_LITERAL);
  for (let length: u32 = 1, rank: u32 = 0, index: u32 = 0; length <= TABLE_BITS; length++) {
    const half: u32 = 1 << length;
    for (let at = code; at < code + half; at += 16) v128.store(at + half, v128.load(at));
    for (const end = rank + load<u16>(code + 2 * length, COUNTS_AT); rank < end; rank++) {
      const symbol: u32 = load<u16>(code + 2 * rank, SYMBOLS_AT);
      store<u16>(code + load<u16>(2 * index, reversed), (symbol << 8) + length + (symbol >> 8) * NOT_A_LITERAL);
      index += 1 << (TABLE_BITS - length);
    }
  }
}

/** The table's entry for the code at the low end of `bits`. */
export function lookUp(code: usize, bits: u64): u32 {
  return load<u16>(code + (((bits as u32) << 1) & PLACE_MASK));
}

/** The symbol and the length of the code at the low end of `bits`. */
export function decode(code: usize, bits: u64): u32 {
  const entry = lookUp(code, bits);
  if (lengthOf(entry) < NOT_A_LITERAL) return entry;
  return lengthOf(entry) > NOT_A_LITERAL ? entry + (256 << 8) - NOT_A_LITERAL : decodeLong(code, bits as u32);
}

function decodeLong(code: usize, bits: u32): u32 {
  // `place` is that of the bits so far among the bit strings that no shorter code has taken.
  for (let length: u32 = 1, place: u32 = 0, shorter: u32 = 0; length <= LONGEST; length++) {
    const codes: u32 = load<u16>(code + 2 * length, COUNTS_AT);
    place = 2 * place + ((bits >> (length - 1)) & 1);
    if (place < codes) return ((load<u16>(code + 2 * (shorter + place), SYMBOLS_AT) as u32) << 8) | length;
    place -= codes;
    shorter += codes;
  }
  return NO_CODE;
}
