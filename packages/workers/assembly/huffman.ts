// AssemblyScript. A canonical Huffman code in linear memory: a table for the short codes, then
// the number of codes of each length, then the symbols in the order of their codes.

const TABLE_BITS: u32 = 10;
export const TABLE_MASK: u32 = (1 << TABLE_BITS) - 1;
const LONGEST: u32 = 15;
const COUNTS_AT: usize = 4 << TABLE_BITS;
const SYMBOLS_AT: usize = COUNTS_AT + 2 * (LONGEST + 1);
export const CODE_BYTES: i32 = (SYMBOLS_AT as i32) + 2 * 288;

// An entry has its symbol at bit 16 and its length at bit 28. That of a literal also has its length in its
// first byte. Any other has 0 there, and so leaves the literal loop standing still.
export function symbolOf(entry: u32): u32 {
  return (entry >> 16) & 0xfff;
}

export function lengthOf(entry: u32): u32 {
  return entry >> 28;
}

/** What `decode` gives for bits that are no code. Its symbol is too large for any alphabet. */
const NO_CODE: u32 = 0x0fff0000;

/** The bits of each table index in reverse, since DEFLATE packs codes from their top bit. */
const reversed = memory.data(2 << TABLE_BITS, 2);
const nextPlace = memory.data(2 * (LONGEST + 1), 2);

for (let index: u32 = 1; index <= TABLE_MASK; index++) {
  store<u16>(reversed + 2 * index, (load<u16>(reversed + (index & ~1)) >> 1) | ((index & 1) << (TABLE_BITS - 1)));
}

/** Fills `code` from a length for each symbol. Returns the share of all bit strings that is left over, in 32,768ths. */
export function buildCode(code: usize, lengths: usize, count: u32): i32 {
  for (let length: u32 = 0; length <= LONGEST; length++) store<u16>(code + 2 * length, 0, COUNTS_AT);
  for (let symbol: u32 = 0; symbol < count; symbol++) {
    const slot = code + 2 * (load<u8>(lengths + symbol) as u32);
    store<u16>(slot, load<u16>(slot, COUNTS_AT) + 1, COUNTS_AT);
  }
  let unused: i32 = 1 << LONGEST;
  for (let length: u32 = 1, place: u32 = 0; length <= LONGEST; length++) {
    const codes: u32 = load<u16>(code + 2 * length, COUNTS_AT);
    store<u16>(nextPlace + 2 * length, place);
    place += codes;
    unused -= codes << (LONGEST - length);
  }
  if (unused < 0) return unused;
  for (let symbol: u32 = 0; symbol < count; symbol++) {
    const length: u32 = load<u8>(lengths + symbol);
    if (length === 0) continue;
    const place: u32 = load<u16>(nextPlace + 2 * length);
    store<u16>(nextPlace + 2 * length, place + 1);
    store<u16>(code + 2 * place, symbol, SYMBOLS_AT);
  }
  fillTable(code);
  return unused;
}

/** Doubles the table for each length, which repeats the shorter codes, and adds those of that length. */
function fillTable(code: usize): void {
  store<u64>(code, 0);
  for (let length: u32 = 1, place: u32 = 0, index: u32 = 0; length <= TABLE_BITS; length++) {
    const half: u32 = 2 << length;
    if (length > 1) for (let at: u32 = 0; at < half; at += 8) store<u64>(code + half + at, load<u64>(code + at));
    for (const end = place + load<u16>(code + 2 * length, COUNTS_AT); place < end; place++) {
      const symbol: u32 = load<u16>(code + 2 * place, SYMBOLS_AT);
      const entry = (length << 28) | (symbol << 16) | (symbol < 256 ? length : 0);
      store<u32>(code + 4 * (load<u16>(reversed + 2 * index) as u32), entry);
      index += 1 << (TABLE_BITS - length);
    }
  }
}

/** The entry for the code at the low end of `bits`. */
export function decode(code: usize, bits: u64): u32 {
  const entry = load<u32>(code + 4 * ((bits as u32) & TABLE_MASK));
  return entry !== 0 ? entry : decodeLong(code, bits as u32);
}

function decodeLong(code: usize, bits: u32): u32 {
  // `rank` is the place of the bits so far among the bit strings that no shorter code has taken.
  for (let length: u32 = 1, rank: u32 = 0, place: u32 = 0; length <= LONGEST; length++) {
    const codes: u32 = load<u16>(code + 2 * length, COUNTS_AT);
    rank = 2 * rank + ((bits >> (length - 1)) & 1);
    if (rank < codes) return (length << 28) | ((load<u16>(code + 2 * (place + rank), SYMBOLS_AT) as u32) << 16);
    rank -= codes;
    place += codes;
  }
  return NO_CODE;
}
