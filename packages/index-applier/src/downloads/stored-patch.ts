// The ranges of one patch that wait in the download store. Their bytes are appended to a data file, since a sparse copy
// of the patch would take its whole length on Windows. An index file then gets one record for each range.
//
// Neither file is trusted. Whoever reads a range checks it as if it came from the network, and drops it if it is bad.

import { appendFileSync, readFileSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { type CooperativeTask, forEachBelow, ioError, withIo } from "@zipatch/common";
import { type Extent, endOf } from "@zipatch/format/internal";
import pLimit from "p-limit";
import { ExtentMap, type StoredExtent } from "./extent-map.ts";

/** A record is three little-endian doubles: the range's offset, its length, and its place in the data file or a mark. */
const RECORD_BYTES = 24;
const CHECKED = -1;
const DROPPED = -2;

export interface PatchPiece {
  offset: number;
  bytes: Uint8Array;
}

export class StoredPatch {
  readonly dataPath: string;
  readonly extents = new ExtentMap();
  readonly #indexPath: string;
  /** The ranges that passed their check when they were stored. Those that a pause has left are not among them. */
  readonly #checked = new ExtentMap();
  readonly #oneAtATime = pLimit(1);
  #isUnsynced = false;

  /** `path` has no extension. Files that are missing or unreadable count as empty. */
  constructor(path: string) {
    this.dataPath = `${path}.data`;
    this.#indexPath = `${path}.index`;
  }

  *loadInSteps(): CooperativeTask {
    let index: Buffer;
    let dataBytes: number;
    try {
      dataBytes = statSync(this.dataPath).size;
      index = readFileSync(this.#indexPath);
    } catch {
      return;
    }
    yield* forEachBelow(Math.floor(index.length / RECORD_BYTES), (number) => {
      const [offset, length, at] = [0, 8, 16].map((field) => index.readDoubleLE(number * RECORD_BYTES + field));
      const isSound = [offset, length, at].every(Number.isSafeInteger) && offset >= 0 && length > 0 && at >= DROPPED;
      if (isSound) this.#apply({ offset, length, at: at + length <= dataBytes || at < 0 ? at : DROPPED });
    });
  }

  isChecked(range: Extent): boolean {
    return this.#checked.split(range).missing.length === 0 && this.extents.split(range).missing.length === 0;
  }

  /** Adds the parts of the pieces that are not here yet. */
  add(pieces: readonly PatchPiece[]): Promise<void> {
    return this.#oneAtATime(() =>
      withIo("write", this.dataPath, async () => {
        const file = await open(this.dataPath, "a");
        try {
          let at = (await file.stat()).size;
          const added = new ExtentMap();
          const records: StoredExtent[] = [];
          const buffers: Uint8Array[] = [];
          for (const { offset, bytes } of pieces.toSorted((a, b) => a.offset - b.offset)) {
            const { missing } = this.extents.split({ offset, length: bytes.length });
            for (const part of missing.flatMap((each) => added.split(each).missing)) {
              added.set({ ...part, at });
              records.push({ ...part, at });
              buffers.push(bytes.subarray(part.offset - offset, endOf(part) - offset));
              at += part.length;
            }
          }
          // Unlike `writev`, this reports a disk that fills up halfway.
          await file.writeFile(buffers as never);
          this.#record(records);
        } finally {
          await file.close();
        }
      }),
    );
  }

  markChecked(ranges: readonly Extent[]): void {
    const stored = ranges.filter((range) => this.extents.split(range).missing.length === 0);
    if (stored.length > 0) this.#record(stored.map(({ offset, length }) => ({ offset, length, at: CHECKED })));
  }

  drop({ offset, length }: Extent): void {
    try {
      this.#record([{ offset, length, at: DROPPED }]);
    } catch {
      // This run has forgotten the range, and the next would find it bad again.
    }
  }

  async sync(): Promise<void> {
    for (const path of this.#isUnsynced ? [this.dataPath, this.#indexPath] : []) {
      await withIo("write", path, async () => {
        const file = await open(path, "a");
        await file.sync().finally(() => file.close());
      });
    }
    this.#isUnsynced = false;
  }

  #record(records: readonly StoredExtent[]): void {
    const bytes = Buffer.alloc(records.length * RECORD_BYTES);
    for (const [number, record] of records.entries()) {
      this.#apply(record);
      for (const [field, value] of [record.offset, record.length, record.at].entries()) {
        bytes.writeDoubleLE(value, number * RECORD_BYTES + 8 * field);
      }
    }
    this.#isUnsynced = true;
    try {
      // A record that a killed run has torn is filled up, so that those after it are not shifted.
      const torn = (statSync(this.#indexPath, { throwIfNoEntry: false })?.size ?? 0) % RECORD_BYTES;
      appendFileSync(this.#indexPath, Buffer.concat([Buffer.alloc(torn && RECORD_BYTES - torn, 0xff), bytes]));
    } catch (error) {
      throw ioError("write", this.#indexPath, error);
    }
  }

  #apply(record: StoredExtent): void {
    if (record.at === CHECKED) {
      this.#checked.set({ ...record, at: record.offset });
      return;
    }
    this.#checked.delete(record);
    if (record.at === DROPPED) this.extents.delete(record);
    else this.extents.set(record);
  }
}
