// The blocks of patches that are on their way to a sequential run. A block is checked as one, and may be 50 MB, but its
// memory is lent and taken back in pieces. So the next block can arrive into the room that the last one leaves.
//
// A piece stays until the chunks in it have been applied. What the window holds when a run stops is then just what the
// next run needs first.
import { RingBuffer } from "@zipatch/common";
import { endOf } from "@zipatch/format/internal";
import type { PatchRange } from "@zipatch/patch-source/internal";

/** A range of a patch that is checked as one. */
export interface Block {
  patch: number;
  offset: number;
  length: number;
}

interface FetchedBlock extends Block {
  pieces: PatchRange[];
  fetcher: BlockFetcher;
  reads: Promise<void>[];
  /** It is there once all the pieces have been asked for. */
  checked?: Promise<void>;
  hasPassed?: boolean;
}

/** Fetches one block. */
export interface BlockFetcher {
  read(piece: PatchRange): Promise<void>;
  /** Resolves when the pieces, which have been read, hold the right bytes. */
  check(pieces: PatchRange[]): Promise<void>;
}

/** The size of a request, so that a piece that comes free is worth one. */
const PIECE_BYTES = 4 * 2 ** 20;

/** Beside the largest block, there is room for the chunks that wait to be applied and for the start of the next block. */
const SPARE_BYTES = 20 * 2 ** 20;

/** Small patches cost a request each, and not much room. */
const MAX_PIECES_AHEAD = 64;

export class BlockWindow {
  readonly #blocks: Iterator<Block, void>;
  readonly #fetcherOf: (block: Block) => BlockFetcher;
  readonly #ring: RingBuffer;
  /** Oldest first. The first `#handed` of them have gone to the reader. */
  readonly #lent: { piece: PatchRange; block: FetchedBlock }[] = [];
  #handed = 0;
  /** The block whose pieces are being asked for. */
  #newest: FetchedBlock | undefined;

  constructor(blocks: Iterator<Block, void>, largestBlock: number, fetcherOf: (block: Block) => BlockFetcher) {
    this.#blocks = blocks;
    this.#fetcherOf = fetcherOf;
    this.#ring = new RingBuffer(new Uint8Array(new SharedArrayBuffer(largestBlock + SPARE_BYTES)), false);
  }

  /** The pieces that no chunk has used up, and those of them whose block has passed its check. */
  get unused(): { pieces: PatchRange[]; checked: PatchRange[] } {
    const checked = this.#lent.filter(({ block }) => block.hasPassed);
    return { pieces: this.#lent.map(({ piece }) => piece), checked: checked.map(({ piece }) => piece) };
  }

  /** The next piece, once its block has passed. The reader must be done with all earlier ones. */
  async next(): Promise<PatchRange> {
    this.#fill();
    // Only a chunk that is larger than the spare room makes pieces go before they are applied.
    while (!this.#lent[this.#handed]?.block.checked && this.#handed > 0) this.#releaseOldest();
    const { piece, block } = this.#lent[this.#handed];
    await block.checked;
    this.#handed++;
    return piece;
  }

  /** All before this place has been applied. */
  release(patch: number, offset: number): void {
    const isUsedUp = (piece: PatchRange): boolean =>
      (piece.patch - patch || piece.offset + piece.into.length - offset) <= 0;
    while (this.#handed > 0 && isUsedUp(this.#lent[0].piece)) this.#releaseOldest();
  }

  #releaseOldest(): void {
    this.#lent.shift();
    this.#handed--;
    this.#ring.releaseOldest();
    this.#fill();
  }

  #fill(): void {
    for (let block = this.#blockToFill(); block; block = this.#blockToFill()) {
      const offset = block.offset + block.pieces.length * PIECE_BYTES;
      const into = this.#ring.take(Math.min(PIECE_BYTES, endOf(block) - offset));
      if (!into) return;
      const piece = { patch: block.patch, offset, into };
      const read = block.fetcher.read(piece);
      // A failure is thrown when its block's turn comes.
      read.catch(() => {});
      block.pieces.push(piece);
      block.reads.push(read);
      this.#lent.push({ piece, block });
      if (offset + into.length < endOf(block)) continue;
      block.checked = this.#check(block);
      block.checked.catch(() => {});
    }
  }

  #blockToFill(): FetchedBlock | undefined {
    if (this.#newest && !this.#newest.checked) return this.#newest;
    const next = this.#lent.length - this.#handed < MAX_PIECES_AHEAD ? this.#blocks.next().value : undefined;
    this.#newest = next ? { ...next, fetcher: this.#fetcherOf(next), pieces: [], reads: [] } : undefined;
    return this.#newest;
  }

  async #check(block: FetchedBlock): Promise<void> {
    await Promise.all(block.reads);
    await block.fetcher.check(block.pieces);
    block.hasPassed = true;
  }
}
