import type { Download } from "./download.ts";
import { byStart, fillGaps, type Gap } from "./gaps.ts";

/** Two regions may share a block, so the next read may start a little before the last one ended. */
const KEPT_BYTES = 2 ** 17;

/** Serves reads of one patch from a server that has no ranges, in as few passes as their order allows. */
export class ForwardReader {
  readonly #restart: () => Download;
  #download: Download;
  #kept: Uint8Array[] = [];
  #keptFrom = 0;

  constructor(restart: () => Download, download = restart()) {
    this.#restart = restart;
    this.#download = download;
  }

  get isOpen(): boolean {
    return this.#download.isOpen;
  }

  /** Fills `gaps`, to which more may be added meanwhile. Returns `false` if the file ends before they do. */
  async drain(gaps: Gap[]): Promise<boolean> {
    for (this.#fillFromKept(gaps); gaps.length > 0; this.#fillFromKept(gaps)) {
      // Serve all gaps ahead before starting over, so that all gaps behind share one more pass.
      if (!gaps.some(({ end }) => end > this.#download.position)) this.#startOver();
      const piece = await this.#download.next();
      if (!piece) return false;
      this.#keep(piece);
    }
    return true;
  }

  /** Bytes that failed their check must not be served again. */
  forget(): void {
    this.#kept = [];
    this.#keptFrom = this.#download.position;
  }

  close(): void {
    this.#download.close();
  }

  #startOver(): void {
    this.close();
    this.#download = this.#restart();
    this.#kept = [];
    this.#keptFrom = 0;
  }

  #keep(piece: Uint8Array): void {
    const pieceStart = this.#download.position - piece.length;
    while (this.#kept.length > 0 && pieceStart - this.#keptFrom - this.#kept[0].length >= KEPT_BYTES) {
      this.#keptFrom += this.#kept[0].length;
      this.#kept.shift();
    }
    this.#kept.push(piece);
  }

  #fillFromKept(gaps: Gap[]): void {
    let position = this.#keptFrom;
    gaps.sort(byStart);
    for (const piece of this.#kept) {
      fillGaps(gaps, position, piece);
      position += piece.length;
    }
  }
}
